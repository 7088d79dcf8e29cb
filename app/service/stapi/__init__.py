"""The service as a STAPI provider."""

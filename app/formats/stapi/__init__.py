"""The JSON documents of STAPI and STAC."""

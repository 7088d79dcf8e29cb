"""The JSON documents of STAPI (ordering images) and STAC (cataloguing them)."""

"""Readers of single cells and headers, as people write them."""

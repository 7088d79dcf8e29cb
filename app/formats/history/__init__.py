"""A provider's past orders, from a file."""

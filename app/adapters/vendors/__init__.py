"""Clients for vendors' own tasking APIs."""

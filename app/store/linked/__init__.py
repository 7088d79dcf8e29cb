"""Queries for what requests have in common: outlines, scenes, locks and their quota."""

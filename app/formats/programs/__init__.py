"""Allocation problems as files, to be solved or replayed."""

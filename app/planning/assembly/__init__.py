"""Turning facts into a snapshot, and a plan into assignments, with no database and no network."""

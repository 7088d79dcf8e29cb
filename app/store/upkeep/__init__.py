"""Queries that keep the service going: counts, imports under way, and recovery from mishaps."""

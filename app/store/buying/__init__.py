"""Queries for orders that await approval, and for the requests under a delivered image."""

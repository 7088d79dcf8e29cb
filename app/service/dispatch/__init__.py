"""Talking to planners: sending them work, following it and taking their reports."""

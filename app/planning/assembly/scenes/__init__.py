"""Scenes that are shaped and placed for several requests: their layout, outline and order."""

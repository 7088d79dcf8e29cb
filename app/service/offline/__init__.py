"""The use cases of the commands that need no database."""

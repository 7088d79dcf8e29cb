"""The work of commands that need no database."""

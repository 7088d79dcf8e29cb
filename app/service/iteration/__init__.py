"""One run of the planning job, and its record."""

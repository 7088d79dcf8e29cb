"""Released Python names that the code no longer uses, kept working for outside programs."""

"""Readers and writers of the files and documents that Skymuster takes and gives."""

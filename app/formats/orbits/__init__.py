"""Readers of satellites' orbital elements, from TLE and OMM files."""

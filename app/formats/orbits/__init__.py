"""Reading satellites' orbital elements from TLE and OMM files."""

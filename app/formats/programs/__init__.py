"""The JSON files of allocation problems, which `skymuster solve` reads."""

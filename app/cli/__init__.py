"""The skymuster command."""

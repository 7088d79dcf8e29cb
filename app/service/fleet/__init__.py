"""The planners, their orbits, the quality table and the estimators."""

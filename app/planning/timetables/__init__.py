"""Timetables: which of a planner's sends its assets can do together, and when."""

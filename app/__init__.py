"""Skymuster: a coordination planner for Earth observation."""

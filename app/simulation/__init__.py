"""Simulated planners and worlds."""

"""Figures and lists for operators and crews."""

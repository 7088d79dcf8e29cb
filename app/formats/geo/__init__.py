"""Geometry in files: the outlines of areas, map projections, and KML output."""

"""Outlines, map projections and KML output."""

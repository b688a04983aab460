"""Means over areas that are more than one linear system: polygons, and blocks under a transform."""

"""Variogram models: their shapes, their text and file forms, and those of other packages."""

"""Kriging methods, each a set of ingredients for the engine."""

"""Transforms, and the distribution of the value at each target."""

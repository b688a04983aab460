"""Transforms of the values, and the way back."""

"""Kriging without seams: overlapping patches are each solved once, and blended with smooth bumps."""

"""Interpolators without a variogram, for comparison."""

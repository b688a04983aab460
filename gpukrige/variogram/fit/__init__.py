"""Fitting models by least squares or likelihood, and choosing among them."""

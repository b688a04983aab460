"""Estimating and fitting variograms, of samples as a method would see them."""

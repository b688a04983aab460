"""Kriging from all samples, with one factorisation for the whole job."""

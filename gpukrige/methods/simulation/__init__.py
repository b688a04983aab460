"""Gaussian random fields, alone or conditioned on samples."""

"""Kriging with the help of other variables."""

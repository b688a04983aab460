"""Kriging in space and time together."""

"""Variogram shapes, models, their text form, estimation and fitting."""

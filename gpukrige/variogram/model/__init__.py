"""Variogram models: their shapes, their text and file forms, and those of other packages."""

# Defining a shape enters it in `model.SHAPES`, where the text form and the converters' results look it up.
from gpukrige.variogram.model import shapes as shapes

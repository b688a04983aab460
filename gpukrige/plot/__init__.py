"""Figures with Matplotlib. Each function draws on `ax`, or on a new figure, and returns the Axes."""

from gpukrige.plot.grade_tonnage import totals
from gpukrige.plot.measurements import histogram, samples
from gpukrige.plot.residuals import validation
from gpukrige.plot.results import result
from gpukrige.plot.variography import variogram, variogram_cloud, variogram_map

__all__ = [
    "histogram",
    "result",
    "samples",
    "totals",
    "validation",
    "variogram",
    "variogram_cloud",
    "variogram_map",
]

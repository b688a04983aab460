"""The direct and cross models of several variables, and the check that they fit together."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.covariance import Covariance
from gpukrige.errors import KrigingError, suggestion
from gpukrige.model.variograms import as_variogram
from gpukrige.variogram.model.file import load_models
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.text import model_text

Coregionalization = dict[tuple[str, str], Variogram]


def as_coregionalization(source: Any, names: Sequence[str]) -> Coregionalization:
    """A model for each pair of names, in their order, from a mapping, a model file or a fit."""
    is_file = isinstance(source, str | PathLike)
    given = load_models(source) if is_file else getattr(source, "variogram", source)
    if not isinstance(given, Mapping) or not all(isinstance(key, tuple) and len(key) == 2 for key in given):
        a, b = names[:2]
        raise KrigingError(
            f"Give a model for each pair, as in {{{(a, a)}: ..., {(a, b)}: ..., {(b, b)}: ...}}."
        )
    if unknown := [name for pair in given for name in pair if name not in names]:
        name = unknown[0]
        raise KrigingError(
            f"There is a model for {name!r}, which is not a variable. {suggestion(name, names)}"
        )
    models = {}
    for i, first in enumerate(names):
        for second in names[i:]:
            either_way = ((first, second), (second, first))
            found = {as_variogram(given[pair]) for pair in either_way if pair in given}
            if len(found) != 1:
                fault = "two different models" if found else "no model"
                raise KrigingError(
                    f"The pair {(first, second)} has {fault}. Give one; '0 Nug(0)' means unrelated."
                )
            models[first, second] = found.pop()
    return models


def flattened(models: Coregionalization, names: Sequence[str], ndim: int, tolerance: float) -> Covariance:
    """The engine's table, if the models are a linear model of coregionalization."""
    matrix = [[models.get((a, b)) or models[b, a] for b in names] for a in names]
    covariance = Covariance.of(matrix, ndim, tolerance)
    _check_sills(covariance.nugget, "Nug(0)", names)
    for structure, sills in zip(covariance.structures, covariance.sills, strict=True):
        _check_sills(sills, model_text(structure).split(" ", 1)[1], names)
    return covariance


def _check_sills(sills: Floats, structure: str, names: Sequence[str]) -> None:
    limits = np.sqrt(np.outer(np.diag(sills), np.diag(sills)))
    excessive = np.argwhere(np.abs(sills) > limits * (1 + 1e-9))
    if len(excessive):
        i, j = excessive[0]
        raise KrigingError(
            f"The structure {structure} breaks the Cauchy-Schwarz bound, so the models are not a valid "
            f"coregionalization: its cross sill for {names[i]!r} and {names[j]!r} is {sills[i, j]:g}, and "
            f"their own sills ({sills[i, i]:g}, {sills[j, j]:g}) allow at most ±{limits[i, j]:g}. "
            "Lower the cross sill, and give both variables every structure that their cross model has."
        )
    if np.linalg.eigvalsh(sills / np.where(limits > 0, limits, 1.0))[0] < -1e-9:
        raise KrigingError(
            f"The sills of the structure {structure} are not positive semi-definite, so the models are not a "
            "valid coregionalization. Lower its cross sills, or leave out the models to have valid ones "
            "fitted."
        )

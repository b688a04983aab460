"""The distribution that disjunctive kriging gives, from the kriged Hermite polynomials H*ₖ of its result.

    P(Y > y) = 1 − Φ(y) + Σₖ g(y)·Hₖ₋₁(y)/√k·H*ₖ

where g is the normal density. Near a sample the series ripples, so it is cut to [0, 1] and put in order over
a fixed table of scores. No probability therefore depends on which others are asked for.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.model.transforms.hermite import polynomials
from gpukrige.model.transforms.normal_score import NormalScore
from gpukrige.model.transforms.transform import table_in

_SCORES = np.linspace(-5, 5, 501)
_AT_ONCE = 1024  # targets

Reading = Callable[[Floats, Floats, NormalScore], Floats]
"""Reads a table of probabilities (m, scores) at a threshold or a level (m,)."""


def factor_names(terms: int) -> list[str]:
    return [f"hermite_{order}" for order in range(1, terms + 1)]


def anamorphosis_attrs(table: NormalScore) -> dict[str, Any]:
    return {"anamorphosis_values": table.values.tolist(), "anamorphosis_scores": table.scores.tolist()}


def anamorphosis_from(attrs: Mapping[Any, Any]) -> NormalScore:
    return NormalScore(*table_in({key: attrs[f"anamorphosis_{key}"] for key in ("values", "scores")}))


def exceedance_from(
    table: NormalScore, limit: Floats, prediction: Floats, variance: Floats, *factors: Floats
) -> Floats:
    found = _read(_at_threshold, table, limit, factors)
    return np.where(_on_a_sample(table, variance), prediction > limit, found).astype(prediction.dtype)


def quantile_from(
    table: NormalScore, level: Floats, prediction: Floats, variance: Floats, *factors: Floats
) -> Floats:
    found = _read(_at_level, table, level, factors)
    return np.where(_on_a_sample(table, variance), prediction, found).astype(prediction.dtype)


def _on_a_sample(table: NormalScore, variance: Floats) -> np.ndarray:
    return variance <= 1e-12 * np.ptp(table.values) ** 2


def _read(reading: Reading, table: NormalScore, wanted: Floats, factors: tuple[Floats, ...]) -> Floats:
    wanted, *kriged = np.broadcast_arrays(wanted, *factors)
    rows = np.stack(kriged, axis=-1).reshape(-1, len(factors))
    orders = np.arange(1, len(factors) + 1)[:, None]
    density = np.exp(-(_SCORES**2) / 2) / np.sqrt(2 * np.pi)
    coefficients = density * polynomials(_SCORES, len(factors) - 1) / np.sqrt(orders)
    flat, found = wanted.ravel(), np.empty(len(rows))
    for start in range(0, len(rows), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        series = np.clip(special.ndtr(-_SCORES) + np.nan_to_num(rows[some]) @ coefficients, 0, 1)
        upward = np.minimum.accumulate(series, axis=1)
        downward = np.maximum.accumulate(series[:, ::-1], axis=1)[:, ::-1]
        found[some] = reading((upward + downward) / 2, flat[some], table)
    return np.where(np.isnan(rows[:, 0]), np.nan, found).reshape(wanted.shape)


def _at_threshold(chances: Floats, limits: Floats, table: NormalScore) -> Floats:
    scores = table.to_gaussian(limits)
    position = np.interp(scores, _SCORES, np.arange(len(_SCORES)))
    below = np.minimum(position.astype(int), len(_SCORES) - 2)
    before, after = (chances[np.arange(len(chances)), column] for column in (below, below + 1))
    return np.where(np.isinf(scores), scores < 0, before + (position - below) * (after - before))


def _at_level(chances: Floats, levels: Floats, table: NormalScore) -> Floats:
    above = np.clip((chances > 1 - levels[:, None]).sum(axis=1), 1, len(_SCORES) - 1)
    before, after = (chances[np.arange(len(chances)), column] for column in (above - 1, above))
    share = np.clip((before - 1 + levels) / np.where(before > after, before - after, np.inf), 0, 1)
    return table.back(_SCORES[above - 1] + share * (_SCORES[1] - _SCORES[0]))

"""Samples that their neighbours flatly contradict, such as a broken station's.

Errors are judged on the kriged scale, where a skewed variable's real peaks are ordinary. A suspect's held-out
error is many times those around it, its value is far outside its neighbours', and a gap parts it from the
tail of all other errors. Where that tail runs on, as among ore grades, nothing is suspect.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.engine.system import Query, Solution
from gpukrige.model.transforms.transform import Transform
from gpukrige.predictors.local.cross_validation import CrossValidation
from gpukrige.predictors.local.hold_out import MOST_HELD, Errors, explained
from gpukrige.predictors.predictor import Wrapper
from gpukrige.space.samples.samples import Samples

_FEWEST = 30  # values in a layer
_GROSS = 10.0  # standard deviations of the errors nearby, by their median
_QUARTILE = special.ndtri(0.75)  # the median size of a Gaussian error
_GAP = 1.4  # the ratio of the least suspect's error to the next
_LARGE = 2.0  # standard deviations of the layer's values
_MOST_SHARE = 0.1  # More are a kind of their own, and no blunders.
_AROUND = 24  # samples whose errors set the scale
_BESIDE = 8  # samples that must disagree
_SUPPORTING = 2  # the nearest, of which one that agrees is enough
_AGREEING = 0.25  # of a sample's error, within which another value bears it out
_LOPSIDED = 2.0  # the ratio of a histogram's two sides, from which it has a tail
_SKEWED = 3.0  # the ratio of the two sides, from which that tail bears out a lone peak

NO_SUSPECTS = pd.DataFrame({"sample": [0], "layer": [0], "value": [0.0], "expected": [0.0]})[:0]


def suspects_in(validation: CrossValidation, samples: Samples) -> pd.DataFrame:
    """A row for each suspect value, by its `sample` and `layer`. `samples` are in their own units."""
    hold_out, errors, points = validation.hold_out, validation.errors, validation.points
    transform = validation.model.transform or Transform()
    transforms = [transform.at(np.array([layer])).by_layer()[0][1] for layer in hold_out.layers]
    pairs = [
        (at, held)
        for at, own in enumerate(transforms)
        if own.floor == -np.inf  # A shower among dry gauges is no blunder.
        for held in _contradicted(points, Errors(*(each[at] for each in errors)))
    ]
    if not pairs:
        return NO_SUSPECTS
    ats, helds = np.array(pairs).T
    table = pd.DataFrame({"sample": hold_out.held[helds], "layer": hold_out.layers[ats]})
    # A blunder spoils the errors around it, so those are taken again with what was expected in its place.
    expected = errors.predicted[ats, helds] - explained(validation.samples)[table["layer"], table["sample"]]
    again = replace(validation, samples=without(validation.samples, table, expected)).errors
    sizes = np.abs(again._replace(observed=errors.observed).standardised)
    is_kept = np.zeros(len(table), dtype=bool)
    for at in np.unique(ats):
        is_kept[ats == at] = _beyond_the_tail(points, sizes[at], helds[ats == at])
    table["value"] = samples.columns[table["layer"], table["sample"]]
    table["expected"] = [float(transforms[at].back(again.predicted[at, held])) for at, held in pairs]
    worst_first = (
        (table["value"] - table["expected"]).abs()[is_kept].sort_values(ascending=False, kind="stable")
    )
    return table.loc[worst_first.index].reset_index(drop=True)


def _contradicted(points: Floats, errors: Errors) -> Integers:
    """Of one layer, those whose error is gross and whose value is far outside their neighbours'."""
    known = np.flatnonzero(np.isfinite(errors.standardised))
    if len(known) < _FEWEST:
        return known[:0]
    sizes, observed = np.abs(errors.standardised[known]), errors.observed[known]
    is_gross = _QUARTILE * sizes > _GROSS * np.median(sizes)
    tried = np.flatnonzero(
        is_gross & (np.abs(observed - errors.predicted[known]) > _LARGE * observed[~is_gross].std())
    )
    if not len(tried):
        return tried
    around = KDTree(points[known]).query(points[known[tried]], range(2, 2 * _BESIDE + 2))[1]
    own, others = observed[tried], observed[around[:, :_BESIDE]]
    low, high = np.sort(others)[:, [1, -2]].T  # One may be a blunder too.
    low = np.minimum(low, others[:, :_SUPPORTING].min(axis=1))
    high = np.maximum(high, others[:, :_SUPPORTING].max(axis=1))
    is_outside = np.maximum(own - high, low - own) > high - low
    # At the edge of a plateau, the samples that agree can lie a little further off.
    agrees = np.abs(observed[around].T - own) < _AGREEING * np.abs(own - errors.predicted[known[tried]])
    is_backed = (agrees.T & ~np.isin(around, tried[is_outside])).any(axis=1)
    return known[tried[is_outside & ~is_backed & ~_in_a_long_tail(own, observed)]]


def _in_a_long_tail(some: Floats, values: Floats) -> Booleans:
    """Whether lognormal values with the same quantiles would reach them, as a transform would show."""
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    long, short = np.where(
        some > middle, [[high - middle], [middle - low]], [[middle - low], [high - middle]]
    )
    return (long > _SKEWED * short) & (np.abs(some - middle) * short < long * (long + short)) & (short > 0)


def _beyond_the_tail(points: Floats, sizes: Floats, tried: Integers) -> Booleans:
    """Whether some errors stand apart from all others, when each is measured by those around it."""
    others = np.setdiff1d(np.flatnonzero(np.isfinite(sizes)), tried)
    usual = np.median(sizes[others])
    large = np.r_[tried, others[_QUARTILE * sizes[others] > _GROSS / _GAP * usual]]
    around = KDTree(points[others]).query(points[large], range(2, min(_AROUND + 2, len(others))))[1]
    ratios = _QUARTILE * sizes[large] / np.maximum(np.median(sizes[others][around], axis=1), usual + 1e-300)
    ranked = np.sort(ratios)[::-1]
    ends = ranked[(ranked >= _GROSS) & (ranked / _GAP >= np.r_[ranked[1:], 0])]
    return ratios[: len(tried)] >= ends.min(initial=np.inf)


def detached(samples: Samples) -> pd.DataFrame:
    """Values far off a histogram that has no tail on their side. They are expected to be its median.

    Several such blunders bend the transform until they look ordinary, so they are first tried without.
    """
    found = []
    for layer, column in enumerate(samples.columns):
        rows = np.flatnonzero(~np.isnan(column))
        most = int(_MOST_SHARE * len(rows))
        for side in (1, -1) if _FEWEST <= len(rows) <= MOST_HELD else ():
            order = rows[np.argsort(side * column[rows], kind="stable")]
            values = side * column[order]
            middle, lowest, tops = values[len(rows) // 2], values[most // 10], values[-most - 1 : -1]
            is_cut = np.diff(values[-most - 1 :]) > (tops - lowest) / 2
            is_cut &= (tops - middle <= _LOPSIDED * (middle - lowest)) & (tops > lowest)
            for row in order[len(rows) - most + np.argmax(is_cut) :] if is_cut.any() else ():
                found.append((row, layer, column[row], side * middle))
    return pd.DataFrame(found, columns=NO_SUSPECTS.columns) if found else NO_SUSPECTS


def without(samples: Samples, suspects: pd.DataFrame, value: Floats | float = np.nan) -> Samples:
    """With a gap in place of each."""
    columns = samples.columns.copy()
    columns[suspects["layer"], suspects["sample"]] = value
    return samples.changed(values=columns.T.reshape(np.asarray(samples.values).shape))


def as_expected(samples: Samples, suspects: pd.DataFrame) -> Samples:
    """With what the neighbours say in place of each, for a fit."""
    return without(samples, suspects, suspects["expected"].to_numpy())


@dataclass(frozen=True, eq=False)
class Screened(Wrapper):
    """Its inner predictor was built without the suspects."""

    suspects: pd.DataFrame

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        return self.inner.solve(query, layers)

"""The warnings about a fit, and its explanation in plain text."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.fit.candidates import Candidate
from gpukrige.variogram.fit.family import Parameter, ParameterKey
from gpukrige.variogram.fit.selection import Selection
from gpukrige.variogram.model.model import Structure
from gpukrige.variogram.model.text import model_text

_MOST_NAMED = 5
NO_STRUCTURE = (
    "Found no spatial structure: the values look like a pure nugget, so kriging will give little more than "
    "their mean. Check the coordinates and the value column, or sample more closely."
)


def fit_warnings(selection: Selection) -> list[str]:
    """Reasons to distrust the chosen candidate."""
    if not selection.varies:
        return [f"Found no spatial structure. {selection.account}"]
    if not selection.structured:
        return [NO_STRUCTURE]
    if selection.widening > 1:
        return []
    chosen = selection.candidates[0]
    found = []
    for term, structure in enumerate(chosen.structures, 1):
        found += _structure_warnings(chosen, term, structure)
    return found[: 1 if chosen.family.summary.restrained else None] + _nugget_warnings(chosen)


def _structure_warnings(candidate: Candidate, term: int, structure: Structure) -> list[str]:
    """Whether a structure is idle, reaches beyond the data, or has a parameter at a bound."""
    family = candidate.family
    settings = candidate.settings
    shape = family.shapes[term]
    free = {key: each for key, each in family.free.items() if key.term == term and key.name != "link"}
    sills = [settings[key] / each.unit for key, each in free.items() if key.name == "psill"]
    if sills and max(sills) < 1e-6:
        return (
            []
            if family.summary.restrained
            else [f"The {shape} structure adds nothing to the fit. Leave it out."]
        )

    found = []
    longest = family.summary.longest
    sizes = [key for key in free if key.name in ("range", "scale")]
    if family.summary.restrained:
        return _still_rising(candidate, structure, free)
    beyond = bool(sizes) and longest < structure.range < math.inf
    if beyond:
        found.append(
            f"The range of {shape}, {structure.range:.4g}, is beyond the data, which reach {longest:.4g}, so "
            "the range and the sill are poorly known. Consider a trend, or a Power model."
        )
    for key, each in free.items():
        isotropic = key.name == "ratio" and settings[key] == 1
        already_reported = beyond and key in sizes and not family.limit(key)
        if settings[key] in (each.low, each.high) and not isotropic and not already_reported:
            found.append(_at_bound(f"{key.name} of {shape}", settings[key]))
    return found


def _still_rising(
    candidate: Candidate, structure: Structure, free: Mapping[ParameterKey, Parameter]
) -> list[str]:
    """The bounds of an automatic choice are not the user's, and only those that mean a trend are news."""
    settings = candidate.settings
    longest = candidate.family.summary.longest
    held = any(key.name in ("psill", "range") and settings[key] == each.high for key, each in free.items())
    if structure.range <= (longest / 2 if held else longest):
        return []
    return [
        f"The variogram still rises at the limit of the data, which reach {longest:.4g}, so its range, "
        f"{structure.range:.4g}, and its sill are poorly known. Consider a trend, or a Power model."
    ]


def outlier_warning(rows: Sequence[int], samples: Samples, *, transformed: bool = False) -> str:
    """Name the worst of the gross outliers, whose input `rows` these are."""
    named = []
    for row in rows[:_MOST_NAMED]:
        at = int(np.argmax(samples.rows == row))
        place = ", ".join(f"{number:.8g}" for number in samples.coords[at])
        value = "" if samples.values is None or samples.times is not None else f"{samples.values[at]:.6g} "
        named.append(f"row {row} ({value}at {place})")
    more = f", and {len(rows) - len(named):,} more" if len(rows) > len(named) else ""
    remedy = "" if transformed else " If they are right, try the transform 'auto'."
    return (
        f"Found {'a gross outlier' if len(rows) == 1 else f'{len(rows):,} gross outliers'}, counting rows of "
        f"data from 0: {', '.join(named)}{more}. The map honours such values, but they did not shape the "
        f"variogram. Check them.{remedy}"
    )


def _nugget_warnings(candidate: Candidate) -> list[str]:
    """Whether the nugget ended at one of the user's bounds. A nugget of 0 is no cause for doubt."""
    found = []
    for key, each in candidate.family.free.items():
        if key.term == 0 and candidate.family.limit(key):
            value = candidate.settings[key]
            if value == each.high or (value == each.low and value != 0):
                found.append(_at_bound("nugget", value))
    return found


def explanation(selection: Selection) -> str:
    """The method, every candidate with its score, and the warnings."""
    if not selection.varies:
        return selection.account
    lines = [selection.account, f"{'BIC':>12}  candidate", *map(_line, selection.candidates)]
    if selection.beaten:
        lines += ["Beaten on a smaller part of the data:", *map(_line, selection.beaten)]
    return "\n".join([*lines, f"Chose {selection.candidates[0].family}.", *fit_warnings(selection)])


def _line(candidate: Candidate) -> str:
    model = model_text(candidate.family.model(candidate.vector), 4)
    handicap = f" ({candidate.handicap:+.1f})" if 0.05 < abs(candidate.handicap) < math.inf else ""
    return f"{candidate.criterion:12.1f}  {candidate.family}{handicap}: {model}"


def _at_bound(what: str, value: float) -> str:
    return f"The {what} ended at its bound, {value:.4g}. Widen the bounds, or try another shape."

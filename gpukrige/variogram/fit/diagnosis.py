"""The warnings about a fit, and its explanation in plain text."""

import math

from gpukrige.variogram.fit.candidates import Candidate
from gpukrige.variogram.fit.selection import Selection
from gpukrige.variogram.model.model import Structure
from gpukrige.variogram.model.text import model_text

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
    chosen = selection.candidates[0]
    found = []
    for term, structure in enumerate(chosen.structures, 1):
        found += _structure_warnings(chosen, term, structure)
    return found + _nugget_warnings(chosen)


def _structure_warnings(candidate: Candidate, term: int, structure: Structure) -> list[str]:
    """Whether a structure is idle, reaches beyond the data, or has a parameter at a bound."""
    family = candidate.family
    settings = candidate.settings
    shape = family.shapes[term]
    free = {key: each for key, each in family.free.items() if key.term == term and key.name != "link"}
    sills = [settings[key] / each.unit for key, each in free.items() if key.name == "psill"]
    if sills and max(sills) < 1e-6:
        return [f"The {shape} structure adds nothing to the fit. Leave it out."]

    found = []
    longest = family.summary.longest
    sizes = [key for key in free if key.name in ("range", "scale")]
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
    return f"{candidate.criterion:12.1f}  {candidate.family}: {model}"


def _at_bound(what: str, value: float) -> str:
    return f"The {what} ended at its bound, {value:.4g}. Widen the bounds, or try another shape."

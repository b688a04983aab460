"""What a fit has to say for itself."""

import math

from gpukrige.variogram.fit.candidates import Candidate
from gpukrige.variogram.fit.selection import Selection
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
    family, found = selection.candidates[0].family, []
    settings = selection.candidates[0].settings
    structures = (
        family.model(selection.candidates[0].vector).structures[-len(family.nest) :] if family.nest else ()
    )
    for term, structure in enumerate(structures, 1):
        free = {key: each for key, each in family.free.items() if key.term == term and key.name != "link"}
        shape, longest = family.shapes[term], family.summary.longest
        sills = [settings[key] / each.unit for key, each in free.items() if key.name == "psill"]
        if sills and max(sills) < 1e-6:
            found.append(f"The {shape} structure adds nothing to the fit. Leave it out.")
            continue
        beyond = longest < structure.range < math.inf and any(key.name in ("range", "scale") for key in free)
        if beyond:
            found.append(
                f"The range of {shape}, {structure.range:.4g}, is beyond the data, which reach {longest:.4g}, so "
                "the range and the sill are poorly known. Consider a trend, or a Power model."
            )
        for key, each in free.items():
            natural = key.name == "ratio" and settings[key] == 1
            told = beyond and key.name in ("range", "scale") and not family.limit(key)
            if settings[key] in (each.low, each.high) and not natural and not told:
                found.append(_at_bound(f"{key.name} of {shape}", settings[key]))
    for key, each in family.free.items():
        if key.term == 0 and family.limit(key) and settings[key] in (each.low or None, each.high):
            found.append(_at_bound("nugget", settings[key]))
    return found


def explanation(selection: Selection) -> str:
    """The method, every candidate with its score, and the doubts."""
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

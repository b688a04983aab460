"""Whether a job may go on with a store that another run began."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError, notice
from gpukrige.io.georeference import as_json
from gpukrige.io.keys.location import Location
from gpukrige.io.summary import counted
from gpukrige.io.zarr.format.manifest import JobRecord, Tally
from gpukrige.io.zarr.job.fingerprint import (
    Fingerprint,
    comparable_attrs,
    differences,
    fingerprint,
    unverified,
)
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.lazy.job import Job
from gpukrige.lazy.runner import BATCH, Runner
from gpukrige.lazy.slabs import digest_of_reads

_FITTED = ("transform_", "local", "sill_factors")  # how the names of the other chosen settings begin
_NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[+-]?\d+)?")
_SAME_FIT = 0.05  # the most by which rounding on another CPU is taken to move a fitted number


class AnotherJobError(KrigingError):
    """The store holds another job."""


class Agreement(NamedTuple):
    layout: StoreLayout
    """Restated as the store has it."""
    doubt: str | None
    """What could not be compared."""


def agreed(layout: StoreLayout, recorded: JobRecord, location: Location) -> Agreement:
    """Another job is refused with what differs."""
    job = own = _as_recorded(fingerprint(layout), recorded)
    if recorded["format_version"] == 1 or differences(recorded, job):
        jobs = {key: _restated(each, recorded) for key, each in layout.slabs.jobs.items()}
        layout = layout.with_jobs(jobs)
        job = _as_recorded(fingerprint(layout), recorded)
        if job["variables"] != own["variables"]:
            job["copies"] = None  # The names in its graph are no longer its own.
    if found := differences(recorded, job):
        raise AnotherJobError(
            f"{location} holds another job: {'; '.join(differences(recorded, own) or found)}. Resume with "
            "the first job's data and settings, or overwrite the store."
            f"{_grid_that_continues(recorded, own)}{_arguments_that_continue(recorded, own)}"
        )
    if job["settings"].get("variogram") != own["settings"].get("variogram"):
        notice("The store's own choices are used, which differ from these in their last digits.")
    if not (names := unverified(recorded, job)):
        return Agreement(layout, None)
    same_libraries = recorded["libraries"] == job["libraries"]
    cause = "another copy of its inputs or choices" if same_libraries else "other library versions"
    return Agreement(
        layout,
        f"{location} was begun with {cause}, so the steps behind {', '.join(names)} could be compared but "
        "not their arguments. Make sure that they are the same.",
    )


def _as_recorded(job: Fingerprint, recorded: JobRecord) -> Fingerprint:
    """The fingerprint without what the store's record does not say of its job."""
    if "cube" in recorded:  # The layout is then that of all layers, and the job is made to fit it.
        return job | {"layout": recorded["layout"]}
    if recorded["format_version"] > 1:
        return job
    for name in job["variables"].keys() & recorded["variables"].keys():
        about = job["variables"][name]
        about["attributes"] = comparable_attrs(about["attributes"], recorded["variables"][name]["attributes"])
    # Version 1 kept none of the further coordinates of a template or a table.
    kept = {name: text for name, text in job["coordinates"].items() if name in recorded["coordinates"]}
    return job | {"coordinates": kept}


def _restated(job: Job, recorded: JobRecord) -> Job:
    settings = recorded["settings"]
    if _is_same_fit(settings, as_json(job.attrs)):
        job = job.with_choices(settings)
    return job.in_version1() if recorded["format_version"] == 1 else job


def _is_same_fit(stored: Mapping[str, Any], own: Mapping[str, Any]) -> bool:
    """Whether the same method chose the same shapes for the same samples, with nearly the same numbers."""
    if any(stored.get(key) != own.get(key) for key in ("method", "samples_digest", "neighborhood")):
        return False
    texts = [str(settings.get("variogram", "")) for settings in (stored, own)]
    if not texts[0] or _NUMBER.sub("", texts[0]) != _NUMBER.sub("", texts[1]):
        return False
    before, now = (np.array(_NUMBER.findall(text), dtype=float) for text in texts)
    return bool(np.allclose(before, now, rtol=_SAME_FIT, atol=1e-6 * np.abs(before).max()))


def _grid_that_continues(stored: Fingerprint, job: Fingerprint) -> str:
    sizes = stored["layout"]["sizes"]
    if "y" not in sizes or sizes.keys() != job["layout"]["sizes"].keys():
        return ""
    moved = any(stored["coordinates"].get(name) != job["coordinates"].get(name) for name in "xyz")
    return " To keep its grid, predict onto gpukrige.Grid.like(store)." if moved else ""


def _arguments_that_continue(stored: Fingerprint, job: Fingerprint) -> str:
    """A sentence with the arguments that restore the store's choices, if those differ."""
    before, now = stored["settings"], job["settings"]
    if "method" not in before:
        return ""
    changed = {key for key in before if before[key] != now.get(key)}
    fitted = {key for key in before | now if key.startswith(_FITTED)}
    several_models = ";" in before.get("variogram", "")
    takes_choices = not any(word in before["method"] for word in ("indicator", "cokriging", "disjunctive"))
    if takes_choices and (fitted or several_models) and changed & {"variogram", *fitted}:
        return " To continue it, make the method with choices=gpukrige.store_info(store).settings"
    arguments = []
    if "variogram" in changed and not several_models:
        arguments.append(f"variogram={before['variogram']!r}")
    if "neighborhood" in changed:
        arguments.append(f"neighborhood=gpukrige.{before['neighborhood']}")
    return f" To continue it, make the method with {', '.join(arguments)}" if arguments else ""


def solved_from_other_cells(runner: Runner, tally: Tally, numbers: Integers) -> list[int]:
    """Those of some finished slabs under which a large raster now has other values than it had."""
    slabs = runner.slabs
    if not slabs.reads_by_window:
        return []
    recorded = {int(n): {marker.read for marker in tally.markers.get(int(n), ())} - {None} for n in numbers}
    known = [number for number, digests in recorded.items() if digests]
    others = []
    for start in range(0, len(known), BATCH):
        batch = known[start : start + BATCH]
        now = runner.map(partial(digest_of_reads, slabs.jobs), slabs.reading_solves(batch))
        others += [number for number, digest in zip(batch, now, strict=True) if recorded[number] != {digest}]
    return others


def other_cells_text(location: Location, numbers: list[int]) -> str:
    return (
        f"{location} holds another job: a mask, strata or covariate raster had other values under "
        f"{counted(len(numbers), 'finished chunk')}."
    )

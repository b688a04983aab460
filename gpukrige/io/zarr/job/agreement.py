"""Whether a job may go on with a store that another run began."""

from functools import partial
from typing import NamedTuple

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError, notice
from gpukrige.io.keys.location import Location
from gpukrige.io.summary import counted
from gpukrige.io.zarr.format.manifest import JobRecord, Tally, settings_of
from gpukrige.io.zarr.job.fingerprint import Fingerprint, differences, fingerprint, unverified
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.lazy.job import MODEL
from gpukrige.lazy.runner import BATCH, Runner
from gpukrige.lazy.slabs import digest_of_reads

_CHOSEN = ("variogram", "neighborhood", "sill_factors", "local", "transform")  # how their names begin
_TABLES = ("transform", "anamorphosis")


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
    if recorded.get("model") not in (None, own["model"]) and differences(recorded, own):
        layout = _with_the_stored_model(layout, recorded, own)
        job = _as_recorded(fingerprint(layout), recorded)
        if job["variables"] != own["variables"]:
            job["copies"] = None  # The names in its graph are no longer its own.
    if found := differences(recorded, job):
        raise AnotherJobError(
            f"{location} holds another job: {'; '.join(differences(recorded, own) or found)}. Resume with "
            "the first job's data and settings, or overwrite the store."
            f"{_grid_that_continues(recorded, own)}{_arguments_that_continue(recorded, own)}"
        )
    if job["model"] != own["model"]:
        notice("The store's own model is used, which was fitted to the same samples with the same options.")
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
    """A cube's layout is that of all layers, and the job is made to fit it."""
    return job | {"layout": recorded["layout"]} if "cube" in recorded else job


def _with_the_stored_model(layout: StoreLayout, recorded: JobRecord, own: Fingerprint) -> StoreLayout:
    """A variable that is derived from a job, such as a quantile, holds that job's transform for good."""
    is_derived = any("graph" in about for about in own["variables"].values())
    if is_derived and _differ_in(recorded, own, _TABLES):
        return layout
    stored = settings_of(recorded)[MODEL]
    return layout.with_jobs({key: job.with_model(stored) for key, job in layout.slabs.jobs.items()})


def _differ_in(stored: Fingerprint, job: Fingerprint, beginnings: tuple[str, ...]) -> bool:
    before, now = stored["settings"], job["settings"]
    return any(before.get(key) != now.get(key) for key in before | now if key.startswith(beginnings))


def _grid_that_continues(stored: Fingerprint, job: Fingerprint) -> str:
    sizes = stored["layout"]["sizes"]
    if "y" not in sizes or sizes.keys() != job["layout"]["sizes"].keys():
        return ""
    moved = any(stored["coordinates"].get(name) != job["coordinates"].get(name) for name in "xyz")
    return " To keep its grid, predict onto gpukrige.Grid.like(store)." if moved else ""


def _arguments_that_continue(stored: Fingerprint, job: Fingerprint) -> str:
    has_choices = stored.get("model") and "variogram" in stored["settings"]
    if not has_choices or not _differ_in(stored, job, _CHOSEN):
        return ""
    return (
        " To continue it, leave the variogram and the neighbourhood open, and make the method with "
        "choices=gpukrige.store_info(store).settings"
    )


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

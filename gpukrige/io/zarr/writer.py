"""Writing a Dataset to Zarr, so that a job that dies loses only the chunks that it was working on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
import zarr

from gpukrige.errors import KrigingError, warn
from gpukrige.io.georeference import writable
from gpukrige.io.summary import Progress, ProgressCounter, Summary, announced, cells_by_status, status_counts
from gpukrige.io.zarr import ledger
from gpukrige.io.zarr.fingerprint import Fingerprint, differences, fingerprint, unverified
from gpukrige.io.zarr.layout import Encoder, StoreLayout
from gpukrige.io.zarr.location import Location
from gpukrige.io.zarr.parts import Part, numbers_in_part
from gpukrige.io.zarr.preconditions import check_store
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slab, Slabs
from gpukrige.space.sources import PathLike


def to_zarr(
    dataset: xr.Dataset | xr.DataArray,
    store: PathLike,
    *,
    resume: bool = False,
    overwrite: bool = False,
    part: Part = None,
    zarr_format: Literal[2, 3] = 3,
    shards: Chunks = None,
    storage_options: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Compute a Dataset chunk by chunk into a georeferenced Zarr store, on the active Client if there is one.

    Args:
        dataset: A result, as it is or sliced, cast or added to.
        store: A path, or a URL such as "s3://bucket/map.zarr".
        resume: Compute only what the store lacks. A store of another job is refused with what differs.
        overwrite: Replace a gpukrige store, once the new job has proved that it runs.
        part: (i, n) or "i/n", with i from 1: write every nth chunk. Parts may run in any order or at
            once, and each resumes by itself.
        zarr_format: 3, or 2 for older readers.
        shards: The cells along each side of a shard, a multiple of the chunks: one number, one for each
            dimension, or a dict. A task then solves and writes a whole shard, which counts as one chunk.
        storage_options: For the URL's file system, such as `endpoint_url` or `profile`.
        progress: Called with (done, total) chunks, at the start and after each.

    Returns:
        A summary: `chunks_written`, `chunks_skipped`, `bytes`, `cells` by status, and `complete`.

    >>> import tempfile
    >>> samples = gk.Samples([[10, 10], [90, 20], [40, 80]], [1, 2, 4])
    >>> grid = gk.Grid(bounds=(0, 0, 100, 100), resolution=5)
    >>> surface = gk.Kriging(samples, gk.Spherical(psill=1, range=80)).predict(grid, chunks=10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     first = gk.to_zarr(surface, f"{folder}/map.zarr", part="1/4")
    ...     rest = gk.to_zarr(surface, f"{folder}/map.zarr", resume=True)
    >>> first.complete, rest.complete, rest.chunks_written, dict(rest.cells)
    (False, True, 3, {'solved': 400})
    """
    location = Location(store, storage_options)
    counter = ProgressCounter(progress)
    check_store(
        location, overwrite=overwrite, resume=resume, part=part, zarr_format=zarr_format, shards=shards
    )
    dataset = writable(dataset)
    slabs = Slabs(dataset)
    layout = StoreLayout(dataset, slabs, zarr_format, shards)
    job = fingerprint(layout)
    labels = layout.labels()
    runner = runner_for(slabs)

    vacant = ledger.is_vacant(location)
    if overwrite and not vacant:
        _check_not_read(location, slabs)
        runner.try_out()
        ledger.erase(location)
    recorded = ledger.read_job(location)
    if recorded is None:
        recorded = ledger.claim(location, job, len(slabs))
    _check_same(location, recorded, job)
    writer = _Writer(location, ledger.seal(location), layout.encoders())
    done = ledger.tally(location, len(slabs)).done
    if not done.any():
        location.write(ledger.group(zarr_format) | labels)
    del labels

    numbers = numbers_in_part(part, len(slabs))
    own = np.arange(numbers.start, numbers.stop, numbers.step)
    missing = own[~done[own]]
    stored = 0

    def receive(size: int) -> None:
        nonlocal stored
        stored += size
        counter.advance()

    counter.start(len(own) - len(missing), len(own))
    try:
        runner.run(missing, writer, receive)
    except Exception:
        if vacant and part is None and runner.local:
            ledger.withdraw(location, writer.seal)
        raise

    tally = ledger.tally(location, len(slabs))
    if not tally.done[own].all():
        raise KrigingError(
            f"Chunks vanished from {location} while it was written. Let one job write it, and resume."
        )
    if tally.done.all():
        ledger.close(location, tally, alone=part is None)
    summary = Summary(
        path=location.name,
        chunks_written=len(missing),
        chunks_skipped=len(own) - len(missing),
        bytes=stored,
        cells=cells_by_status(tally.cells),
        chunks_missing=int((~tally.done).sum()),
    )
    return announced(summary)


@dataclass(frozen=True)
class _Writer:
    """Stores a slab where it was solved, and then marks it as finished."""

    location: Location
    seal: bytes | None
    encoders: Mapping[str, Encoder]

    def __call__(self, slab: Slab) -> int:
        objects = {
            self.encoders[name].key(slab.windows[name]): self.encoders[name].encode(array)
            for name, array in slab.arrays.items()
        }
        size = sum(map(len, objects.values()))
        mark = ledger.done_mark(slab.number, size, status_counts(slab))
        self._check_store()
        self.location.write(objects | mark)
        return size

    def _check_store(self) -> None:
        seal = ledger.seal(self.location)
        if seal is None:
            raise KrigingError(
                f"A worker cannot see {self.location}. Either it was removed, or it is not on a file system "
                "that the client and all workers share. Write to one that is, or to object storage."
            )
        if seal != self.seal:
            raise KrigingError(f"Another job has replaced {self.location}. Give each job a store of its own.")


def _check_same(location: Location, stored: Fingerprint, job: Fingerprint) -> None:
    if found := differences(stored, job):
        raise KrigingError(
            f"{location} holds another job: {'; '.join(found)}. Resume with the first job's data and "
            f"settings, or overwrite the store.{_arguments_that_continue(stored, job)}"
        )
    if names := unverified(stored, job):
        warn(
            f"{location} was begun with other library versions, so the steps behind {', '.join(names)} "
            "could be compared but not their arguments. Make sure that they are the same."
        )


def _arguments_that_continue(stored: Fingerprint, job: Fingerprint) -> str:
    """A sentence with the arguments that restore the store's choices, if those differ."""
    before, now = stored["settings"], job["settings"]
    if "method" not in before:
        return ""
    changed = {key for key in before if before[key] != now.get(key)}
    fitted = {key for key in before | now if key.startswith(("transform_", "local", "sill_factors"))}
    several_models = ";" in before.get("variogram", "")
    takes_choices = not any(word in before["method"] for word in ("indicator", "cokriging"))
    if takes_choices and (fitted or several_models) and changed & {"variogram", *fitted}:
        return " To continue it, make the method with choices=gpukrige.store_info(store).settings"
    arguments = []
    if "variogram" in changed and not several_models:
        arguments.append(f"variogram={before['variogram']!r}")
    if "neighborhood" in changed:
        arguments.append(f"neighborhood=gpukrige.{before['neighborhood']}")
    return f" To continue it, make the method with {', '.join(arguments)}" if arguments else ""


def _check_not_read(location: Location, slabs: Slabs) -> None:
    for source in slabs.sources():
        # xarray has no public way from a lazy variable to its Zarr array. Its wrappers hold the next one as
        # `array`, and the innermost has `get_array`.
        while hasattr(source, "array"):
            source = source.array
        array = source.get_array() if hasattr(source, "get_array") else source
        if isinstance(array, zarr.Array) and location.holds(array.store):
            raise KrigingError(
                f"The Dataset is read from {location}, which it would replace. Choose another name."
            )

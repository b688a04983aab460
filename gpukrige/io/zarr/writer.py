"""Writing a Dataset to Zarr, so that a job that dies loses only the chunks that it was working on."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal, TypeVar

import pandas as pd
import xarray as xr

from gpukrige.errors import KrigingError, warn
from gpukrige.io.georeference import writable
from gpukrige.io.keys.aliases import check_not_read
from gpukrige.io.keys.location import Location, StoreLike
from gpukrige.io.paths import check_not_an_input
from gpukrige.io.precision import Precision
from gpukrige.io.stac import Item
from gpukrige.io.summary import Progress, ProgressCounter, Summary, announced
from gpukrige.io.zarr.cube import versions
from gpukrige.io.zarr.cube.append import Appending
from gpukrige.io.zarr.cube.grown import room_to_grow
from gpukrige.io.zarr.cube.identity import LayerIdentity, identities_of
from gpukrige.io.zarr.cube.layers import Offer
from gpukrige.io.zarr.cube.stored import Cube, in_layers, is_labelled, layer_dimension, open_labels
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.manifest import JobRecord
from gpukrige.io.zarr.job.agreement import Agreement, AnotherJobError, agreed
from gpukrige.io.zarr.job.fingerprint import fingerprint
from gpukrige.io.zarr.job.labels import Encodings
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.io.zarr.parts.shares import Part
from gpukrige.io.zarr.writing import StoreRun
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slabs
from gpukrige.space.rasters.files import warn_if_unfinished
from gpukrige.space.sources import PathLike

T = TypeVar("T")


def to_zarr(
    dataset: xr.Dataset | xr.DataArray | pd.DataFrame,
    store: StoreLike,
    *,
    resume: bool = False,
    overwrite: bool = False,
    part: Part = None,
    zarr_format: Literal[2, 3] = 3,
    shards: Chunks = None,
    storage_options: Mapping[str, object] | None = None,
    progress: Progress | None = None,
    overviews: bool = False,
    precision: Precision = None,
    append: bool = False,
    replace: bool = False,
    stac: PathLike | None = None,
) -> Summary:
    """Compute a Dataset chunk by chunk into a georeferenced Zarr store, on the active Client if there is one.

    Args:
        dataset: A result, as it is or sliced, cast or added to.
        store: A path, a URL such as "s3://bucket/map.zarr", or a zarr Store, such as an Icechunk session's.
        resume: Compute only what is missing or damaged. A store of another job is refused with what differs.
        overwrite: Replace a gpukrige store, once the new job has proved that it runs.
        part: (i, n) or "i/n", with i from 1: write every nth chunk. Parts may run in any order or at
            once, and each resumes by itself. "auto" takes i and n from the batch scheduler or MPI.
        zarr_format: 3, or 2 for older readers.
        shards: The cells along each side of a shard, a multiple of the chunks: one number, one for each
            dimension, or a dict. A task then solves and writes a whole shard, which counts as one chunk.
        storage_options: For the URL's file system, such as `endpoint_url` or `profile`.
        progress: Called with (done, total) chunks, at the start and after each.
        overviews: Also store the raster at a half, a quarter and so on of its size, as means, for viewers.
        precision: Store floats within this absolute error, which makes the store much smaller. A dict
            gives the error of each variable that is to be rounded.
        append: Add the Dataset's layers to those that the store has, or begin a store that can grow.
            Each goes to its place in time. One that the store has from the same inputs is left as it is,
            and one that it has from other inputs is refused.
        replace: With `append`, replace such a layer instead, together with its overviews.
        stac: Write a STAC item to this path or URL, once the store is complete.

    Returns:
        A `Summary` of the chunks, bytes and cells that were written.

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
    options = StoreOptions(
        resume, overwrite, append, part, zarr_format, shards, overviews, precision, replace
    )
    options.check(location)
    dataset = writable(dataset)
    item = None if stac is None else _item_for(stac, location, storage_options)
    if item is not None:
        item.check(Slabs(dataset).files, overwrite=overwrite, goes_on=options.goes_on)
    unfinished = warn_if_unfinished(dataset)
    if append:
        summary = _append(dataset, location, options, counter)
    else:
        layout = StoreLayout(dataset, options)
        summary = _write(layout, location, options, {}, counter, _identities(dataset))
    if item is not None and summary.complete:
        stored_as = manifest.guarded_job(location)[0]["layout"]["zarr_format"]
        item.write(open_labels(location), overwrite=overwrite, zarr_format=stored_as)
    return announced(summary, unfinished)


def _item_for(path: PathLike, location: Location, storage_options: Mapping[str, object] | None) -> Item:
    if location.href is None:
        raise KrigingError(f"A {location} has no address that a STAC item could give. Leave out stac.")
    return Item(path, location.href, "Zarr", storage_options)


def _identities(dataset: xr.Dataset) -> list[LayerIdentity]:
    dim = layer_dimension(dataset)
    return [] if dim is None else identities_of(dataset, dim)


def _append(
    dataset: xr.Dataset, location: Location, options: StoreOptions, counter: ProgressCounter
) -> Summary:
    offer = Offer(*in_layers(dataset), _identities(dataset))

    def as_first_job(options: StoreOptions) -> Summary:
        layout, encodings = StoreLayout(offer.dataset, options), room_to_grow(offer.dataset, offer.dim)
        return _write(layout, location, options, encodings, counter, list(offer.identities.values()))

    summary = _try_first_job(as_first_job, location, options, settle=True)
    return summary or Appending(Cube.at(location, offer.dim), offer, options, counter).run()


def _try_first_job(
    attempt: Callable[[StoreOptions], T], location: Location, options: StoreOptions, *, settle: bool
) -> T | None:
    """Attempt an append as the store's first job. None if it is to join the layers that are there."""
    if not _needs_its_first_job(location, settle=settle):
        return None
    try:
        return attempt(options)
    except AnotherJobError:
        if options.part is not None:
            raise
        if _has_begun(location):
            return None
        if not options.replace:
            raise
    return attempt(dataclasses.replace(options, overwrite=True))


def _needs_its_first_job(location: Location, *, settle: bool) -> bool:
    """Whether that is yet to be begun or finished, which is done as any other."""
    if manifest.read_job(location) is None:
        return True
    job, _ = versions.latest(location) if settle else manifest.guarded_job(location)
    return "cube" not in job and not (is_labelled(location, job) and manifest.tally(location, job).closed)


def _has_begun(location: Location) -> bool:
    """Whether the store has more than the record of its job."""
    job, _ = manifest.guarded_job(location)
    return "cube" in job or is_labelled(location, job) or bool(manifest.tally(location, job).done.any())


def _write(
    layout: StoreLayout,
    location: Location,
    options: StoreOptions,
    encodings: Encodings,
    counter: ProgressCounter,
    identities: list[LayerIdentity],
) -> Summary:
    runner = runner_for(layout.slabs)
    vacant = manifest.is_vacant(location)
    labels = layout.labels(encodings)
    if options.overwrite and not vacant:
        check_not_read(location, layout.slabs.files)
        runner.try_out()
        manifest.erase(location)
    if manifest.read_job(location) is None:  # Another part may yet be quicker.
        job = fingerprint(layout) | ({"identities": identities} if identities else {})
        location.write_once(manifest.JOB, manifest.job_content(job, labels))
    recorded, guard = manifest.guarded_job(location)
    restated, doubt = _agreed(layout, recorded, location)
    if restated is not layout:
        runner = runner_for(restated.slabs)
        labels = restated.labels(encodings)

    writing = StoreRun(guard, recorded, runner, options.part)
    if doubt is not None:
        warn(doubt)
    writing.mend(labels)
    del labels
    try:
        return writing.finish(counter)
    except Exception:
        if vacant and options.part is None and runner.local:
            manifest.withdraw(guard)
        raise


def _agreed(layout: StoreLayout, recorded: JobRecord, location: Location) -> Agreement:
    if "cube" in recorded:
        raise AnotherJobError(
            f"{location} holds the layers of several jobs. Go on with it by --append (append=True)."
        )
    return agreed(layout, recorded, location)


def check_dataset_for_store(dataset: xr.Dataset, location: Location, options: StoreOptions) -> StoreLayout:
    """Raise what `to_zarr` would raise before it solves a chunk, and change nothing."""
    if not options.append:
        return _checked_job(dataset, location, options)
    offer = Offer(*in_layers(dataset), _identities(dataset))
    as_first_job = partial(_checked_job, offer.dataset, location)
    if layout := _try_first_job(as_first_job, location, options, settle=False):
        return layout
    cube = Cube.at(location, offer.dim, settle=False)
    Appending(cube, offer, options, ProgressCounter(None)).check()
    as_stored = StoreOptions(overviews=bool(cube.plan.plane), precision=cube.plan.errors or None)
    return StoreLayout(offer.dataset, as_stored)


def _checked_job(dataset: xr.Dataset, location: Location, options: StoreOptions) -> StoreLayout:
    layout = StoreLayout(dataset, options)
    layout.labels({})
    if options.overwrite:
        check_not_an_input(location.address, layout.slabs.files)
    elif manifest.read_job(location) is not None:
        recorded, guard = manifest.guarded_job(location)
        slabs = _agreed(layout, recorded, location).layout.slabs
        StoreRun(guard, recorded, runner_for(slabs), options.part)
    return layout

"""Writing a revision of a cube: claiming its version, emptying its places, and solving its layers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gpukrige.errors import KrigingError, warn
from gpukrige.io.keys.aliases import check_not_read
from gpukrige.io.summary import ProgressCounter, Summary
from gpukrige.io.zarr.cube import versions
from gpukrige.io.zarr.cube.catalog import Catalog
from gpukrige.io.zarr.cube.grown import grown_labels
from gpukrige.io.zarr.cube.identity import LayerIdentity
from gpukrige.io.zarr.cube.layers import Offer, slabs_at
from gpukrige.io.zarr.cube.revision import Revision
from gpukrige.io.zarr.cube.stored import Cube
from gpukrige.io.zarr.inspection.damage import inspect
from gpukrige.io.zarr.job.agreement import Agreement, agreed
from gpukrige.io.zarr.job.fingerprint import fingerprint
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.io.zarr.parts.shares import Part
from gpukrige.io.zarr.writing import StoreRun
from gpukrige.lazy.runner import map_on_threads, runner_for


class LostLayersError(KrigingError):
    """Layers that a revision was to keep are damaged."""

    def __init__(self, cube: Cube, revision: Revision, lost: Mapping[int, list[int]]) -> None:
        needed = {*revision.fresh, *(place for places in lost.values() for place in places)}
        super().__init__(
            f"{cube.location} is unfinished, and layers in the same chunks are damaged. Append "
            f"{cube.text(needed)} together, in one run."
        )


def begin(cube: Cube, offer: Offer, revision: Revision, identities: Mapping[str, LayerIdentity]) -> None:
    """Claim the next version, unless another run is quicker. `identities` has its layers in their order."""
    labels = list(identities)
    fresh = [labels[place] for place in revision.fresh]
    layout = StoreLayout(offer.layers(fresh), StoreOptions())
    catalog = Catalog(grown_labels(cube, layout.dataset, labels), list(identities.values()))
    if revision.clearing:
        check_not_read(cube.location, layout.slabs.files)
        runner_for(layout.slabs).try_out()
    plan = cube.plan.resized(cube.dim, revision.size)
    job = fingerprint(layout) | {"layout": plan.layout, "cube": {"dimension": cube.dim, "layers": fresh}}
    job["variables"] = {name: job["variables"][name] for name in plan.variables}  # in the store's order
    markers = cube.tally.marks
    if cube.job["format_version"] == 1:  # It kept none.
        markers = inspect(cube.pieces, cube.tally, range(cube.plan.pieces)).markers
    if cube.pending is None:
        cube.guard.write({revision.marks_key: versions.marks_content(markers)})
    carried = versions.carried(cube.plan, markers, cube.dim, revision)
    versions.claim(cube.guard, cube.job, job, revision, catalog, carried)


def _agreed(cube: Cube, revision: Revision, offer: Offer) -> Agreement:
    """Another job than the revision's own is refused."""
    layers = offer.layers(cube.labels[place] for place in revision.fresh)
    return agreed(StoreLayout(layers, StoreOptions()), cube.job, cube.location)


def clear(cube: Cube, revision: Revision, offer: Offer) -> None:
    """Empty the places, and claim the version that fills them. Every part does so, until one has finished."""
    _agreed(cube, revision, offer)
    kept = cube.kept(revision)
    if lost := kept.lost(cube.slabs_under(revision.changed), set_aside=True):
        raise LostLayersError(cube, revision, lost)
    map_on_threads(kept.clear, cube.pieces_under(revision.changed).tolist())
    assert cube.catalog is not None
    filling = replace(revision, clearing=False)
    versions.claim(cube.guard, cube.job, cube.job, filling, cube.catalog, cube.tally.marks)


def fill(cube: Cube, revision: Revision, offer: Offer, part: Part, counter: ProgressCounter) -> Summary:
    """Write this run's share of the slabs."""
    layout, doubt = _agreed(cube, revision, offer)
    slabs = slabs_at(cube, layout.dataset, revision.fresh, int(revision.changed[-1]) + 1)
    slabs.jobs |= layout.slabs.jobs
    # Layers that only move need no solving, so they are the first to be readable again.
    solved = cube.slabs_under(revision.fresh)
    numbers = np.concatenate([np.setdiff1d(cube.slabs_under(revision.changed), solved), solved])
    writing = StoreRun(cube.guard, cube.job, runner_for(slabs), part, numbers)
    if doubt is not None:
        warn(doubt)
    assert cube.catalog is not None
    writing.mend(cube.catalog.labels)
    kept = cube.kept(revision)
    if lost := kept.lost(writing.missing, writing.map, set_aside=True):
        raise LostLayersError(cube, revision, lost)
    return writing.finish(counter, kept)


def overtaken(cube: Cube) -> KrigingError:
    return KrigingError(
        f"Another run has just begun to append to {cube.location}. Run this one again when that has finished."
    )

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
from gpukrige.io.zarr.cube.kept import KeptLayers
from gpukrige.io.zarr.cube.layers import Offer, slabs_at
from gpukrige.io.zarr.cube.revision import Revision
from gpukrige.io.zarr.cube.stored import Cube
from gpukrige.io.zarr.inspection.damage import inspect
from gpukrige.io.zarr.job.agreement import agreed
from gpukrige.io.zarr.job.fingerprint import fingerprint
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.io.zarr.parts.shares import Part
from gpukrige.io.zarr.writing import StoreRun, mapper_for
from gpukrige.lazy.runner import runner_for


class LostLayersError(KrigingError):
    """Layers that a revision was to keep are damaged."""

    def __init__(self, cube: Cube, lost: Mapping[int, list[int]]) -> None:
        assert cube.pending is not None
        needed = {*cube.pending.fresh, *(place for places in lost.values() for place in places)}
        super().__init__(
            f"{cube.location} is unfinished, and layers in the same chunks are damaged. Append "
            f"{cube.text(needed)} together, in one run."
        )


def kept_layers(cube: Cube) -> KeptLayers:
    assert cube.pending is not None
    return KeptLayers(cube.guard, cube.plan, cube.dim, cube.pending)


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
        markers = inspect(cube.pieces, cube.tally, range(cube.plan.pieces), mapper_for(cube.location)).markers
    if cube.pending is None:
        cube.guard.write({revision.marks_key: versions.marks_content(markers)})
    carried = versions.carried(cube.plan, markers, cube.dim, revision)
    versions.claim(cube.guard, cube.job, job, revision, catalog, carried)


def finish(cube: Cube, offer: Offer, part: Part, counter: ProgressCounter) -> Summary:
    """Write this run's share of the pending revision. Another job than its own is refused."""
    assert cube.pending is not None
    layers = offer.layers(cube.labels[place] for place in cube.pending.fresh)
    layout, doubt = agreed(StoreLayout(layers, StoreOptions()), cube.job, cube.location)
    if cube.pending.clearing:
        cube = _cleared(cube)
    kept = kept_layers(cube)
    changed = np.flatnonzero(~kept.revision.stays)
    slabs = slabs_at(cube, layers, kept.revision.fresh, int(changed[-1]) + 1)
    slabs.jobs |= layout.slabs.jobs
    # Layers that only move need no solving, so they are the first to be readable again.
    solved = cube.slabs_under(kept.revision.fresh)
    numbers = np.concatenate([np.setdiff1d(cube.slabs_under(changed), solved), solved])
    runner = runner_for(slabs)
    writing = StoreRun(cube.guard, cube.job, runner, part, numbers)
    if doubt is not None:
        warn(doubt)
    assert cube.catalog is not None
    writing.mend(cube.catalog.labels)
    if lost := kept.lost(writing.missing, mapper_for(cube.location, runner), set_aside=True):
        raise LostLayersError(cube, lost)
    return writing.finish(counter, kept)


def _cleared(cube: Cube) -> Cube:
    """Every part does all of this, until the first has finished."""
    kept, mapper = kept_layers(cube), mapper_for(cube.location)
    changed = np.flatnonzero(~kept.revision.stays)
    if lost := kept.lost(cube.slabs_under(changed), mapper, set_aside=True):
        raise LostLayersError(cube, lost)
    mapper(kept.clear, cube.pieces_under(changed).tolist())
    assert cube.catalog is not None
    filling = replace(kept.revision, clearing=False)
    versions.claim(cube.guard, cube.job, cube.job, filling, cube.catalog, cube.tally.marks)
    cleared = Cube.at(cube.location, cube.dim)
    if cleared.pending != filling or cleared.identities != cube.identities:
        raise overtaken(cube)
    return cleared


def overtaken(cube: Cube) -> KrigingError:
    return KrigingError(
        f"Another run has just begun to append to {cube.location}. Run this one again when that has finished."
    )

"""From the sites of a chunk to the engine's query."""

from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.system import Query
from gpukrige.methods.pipeline.maps import Maps
from gpukrige.space.frame import Frame, Sheets
from gpukrige.space.sites import Sites


def query_at(sites: Sites, maps: Maps, frame: Frame) -> Query:
    """Read the maps, and make inactive the sites that are masked or that some map has no entry for."""
    active, covariates, strata = maps.read(sites)
    external = [np.where(active, covariates[name], 0.0) for name in maps.drift]
    all_active = bool(active.all())
    axes = sites.axes
    if not sites.gridded and not all_active:
        axes = tuple(np.where(active, axis, 0.0) for axis in axes)
    sheets = _sheets(sites, frame)
    query = Query(
        sheets or sites.flattened(frame.place_axes(axes)),
        external=np.array(external) if external else None,
        active=None if all_active else active,
        lattice=sites.shape if sites.gridded else None,
        sheets=sheets,
        covariates=covariates,
        strata=strata,
    )
    if sites.nodes is None:
        return query
    if not frame.spherical:
        return replace(query, nodes=sites.nodes[None])
    return _with_blocks_on_the_sphere(query, frame, sites.flattened(axes), sites.nodes)


def _sheets(sites: Sites, frame: Frame) -> Sheets | None:
    if sites.steps is None:
        return None
    centres = tuple(sites.axes[axis].ravel() for axis in sites.steps)
    return Sheets(frame, tuple(sites.steps), tuple(sites.steps.values()), centres)


def _with_blocks_on_the_sphere(query: Query, frame: Frame, lonlat: Floats, nodes: Floats) -> Query:
    """Offsets in degrees are other offsets in the frame at each target."""
    placed = frame.place_axes(
        [axis[:, None] + offsets for axis, offsets in zip(lonlat, nodes.T, strict=True)]
    )
    return replace(query, nodes=np.stack(placed, axis=2) - query.coords.T[:, None], latitudes=lonlat[1])

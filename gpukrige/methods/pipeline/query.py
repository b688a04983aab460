"""From the sites of a chunk to the engine's query."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query
from gpukrige.methods.pipeline.maps import Maps
from gpukrige.space.crs import EARTH_RADIUS
from gpukrige.space.frame import Frame, Sheets
from gpukrige.space.sites import Sites

HAIR = 4  # times the distance within which places coincide


def query_at(sites: Sites, maps: Maps, frame: Frame) -> Query:
    """Read the maps, and make inactive the sites that are masked or that some map has no entry for."""
    active, covariates, strata = maps.read(sites)
    external = [np.where(active, covariates[name], 0.0) for name in maps.drift]
    all_active = bool(active.all())
    axes = sites.axes
    if not sites.gridded and not all_active:
        axes = tuple(np.where(active.reshape(sites.shape), axis, 0.0) for axis in axes)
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


def query_of_some(query: Query, chosen: Integers) -> Query:
    """Some active targets, with all that is known there."""
    return replace(
        query.subset(chosen),
        covariates={name: values[chosen] for name, values in query.covariates.items()},
        strata=None if query.strata is None else query.strata[chosen],
    )


def off_the_samples(places: Floats, frame: Frame) -> Floats:
    """Places (d, m), moved by a hair. A node stands for an area, so it must not take on a sample's nugget."""
    return places + HAIR * frame.tolerance * np.eye(len(places), 1)


def at_each_node(sites: Sites, query: Query, frame: Frame) -> Iterator[tuple[Sites, Query]]:
    """The sites moved to each node of their blocks, and off the samples. Maps are read at the centre."""
    assert sites.nodes is not None
    hair = HAIR * frame.tolerance * (np.degrees(1 / EARTH_RADIUS) if frame.spherical else 1)
    for offsets in sites.nodes + hair:
        axes = tuple(np.nan_to_num(axis) + offset for axis, offset in zip(sites.axes, offsets, strict=True))
        moved = replace(sites, axes=axes, nodes=None)
        sheets = _sheets(moved, frame)
        places = sheets or moved.flattened(frame.place_axes(axes))
        yield moved, replace(query, places=places, sheets=sheets, nodes=None, latitudes=None)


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

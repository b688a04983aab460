"""From the locations of a chunk to the engine's query."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query
from gpukrige.space.crs import EARTH_RADIUS
from gpukrige.space.frame import Frame, GridWindow
from gpukrige.space.locations import Locations
from gpukrige.targets.covariates import Covariates

HAIR = 4  # times the distance within which places coincide


def query_at(locations: Locations, known: Covariates, frame: Frame) -> Query:
    """Read the maps, and make inactive the locations that are masked or that some map has no entry for."""
    active, covariates, strata = known.read(locations)
    external = [np.where(active, covariates[name], 0.0) for name in known.drift]
    all_active = bool(active.all())
    axes = locations.axes
    if not locations.gridded and not all_active:
        axes = tuple(np.where(active.reshape(locations.shape), axis, 0.0) for axis in axes)
    grid = _grid_window(locations, frame)
    query = Query(
        grid or locations.flattened(frame.place_axes(axes)),
        external=np.array(external) if external else None,
        active=None if all_active else active,
        lattice=locations.shape if locations.gridded else None,
        grid=grid,
        covariates=covariates,
        strata=strata,
    )
    if locations.nodes is None:
        return query
    if not frame.is_curved:
        return replace(query, nodes=locations.nodes)
    return _with_blocks_on_a_surface(query, frame, locations.flattened(axes), locations.nodes)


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


def at_each_node(query: Query, offsets: Floats, frame: Frame) -> Iterator[Query]:
    """The targets moved to each node of their blocks, and off the samples. `offsets` are for a grid."""
    point = replace(query, nodes=None, lonlat=None)
    if query.grid is None:
        assert query.nodes is not None
        for nodes in query.nodes.swapaxes(0, 1):
            yield replace(point, places=off_the_samples(query.coords + nodes.T, frame))
        return
    hair = HAIR * frame.tolerance * (np.degrees(1 / EARTH_RADIUS) if frame.spherical else 1)
    for offset in offsets + hair:
        centres = zip(query.grid.centres, query.grid.axes, strict=True)
        grid = replace(query.grid, centres=tuple(each + offset[axis] for each, axis in centres))
        yield replace(point, places=grid, grid=grid)


def _grid_window(locations: Locations, frame: Frame) -> GridWindow | None:
    if locations.steps is None:
        return None
    centres = tuple(locations.axes[axis].ravel() for axis in locations.steps)
    return GridWindow(frame, tuple(locations.steps), tuple(locations.steps.values()), centres)


def _with_blocks_on_a_surface(query: Query, frame: Frame, lonlat: Floats, nodes: Floats) -> Query:
    """Offsets in the CRS are other offsets in the frame at each target."""
    moved = [axis[:, None] + offsets for axis, offsets in zip(lonlat, np.moveaxis(nodes, 2, 0), strict=True)]
    placed = frame.place_axes(moved)
    offsets = np.stack(placed, axis=2) - query.coords.T[:, None]
    return replace(query, nodes=offsets, lonlat=lonlat, by_latitude=frame.relief is None and len(nodes) == 1)

"""The patches of a grid that is much finer than the samples, found without listing the cells of each."""

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.patches.boxes import Boxes, Cover, within_root
from gpukrige.engine.patches.overlap import overlap_of
from gpukrige.engine.patches.picker import Picker
from gpukrige.engine.system import Query, System
from gpukrige.space.crs import EARTH_RADIUS
from gpukrige.space.frame import GridWindow, bounding_box

FINE = 5  # cells from one sample to the next, at which expanding a patch begins to pay
NEARLY_FLAT = 5.0  # degrees along both sides of a window, which then bulges by a fiftieth of that
SQUARE = 64  # cells along a side of the items that stand for a grid


def is_fine(system: System, query: Query) -> bool:
    """Whether the query is on a fine grid. That depends on the size of its cells, and not on the chunk."""
    grid = query.grid
    if grid is None or len(grid.axes) < 2 or query.lonlat is not None or system.coords.shape[1] > 3:
        return False
    if grid.frame.relief is not None:
        return False
    if grid.frame.spherical and grid.axes[-1] != 0:  # the kernel takes longitude to run along the rows
        return False
    if cells_between(system, grid) < FINE:
        return False
    around = _around(system, grid)
    return bool((within_root(around) == around).all())


def _around(system: System, grid: GridWindow) -> Floats:
    """The lower and upper corner, in unit coordinates, of a box that holds a window."""
    assert system.patches is not None
    corners, bulge = system.patches.place(grid.corners), _bulge(system, grid, np.array(grid.shape))
    return np.array([corners.min(axis=0) - bulge, corners.max(axis=0) + bulge])


def cells_between(system: System, grid: GridWindow) -> float:
    """The cells from one sample to the next."""
    return system.derived.get("spacing", lambda: _spacing(system, len(grid.axes))) / _cell_size(grid)


def _cell_size(grid: GridWindow) -> float:
    degree = EARTH_RADIUS * np.pi / 180 if grid.frame.spherical else 1.0
    return float(degree * np.sqrt(abs(grid.steps[-1] * grid.steps[-2])))


def _spacing(system: System, ndim: int) -> float:
    """The distance between the samples, if they were spread evenly over their bounding box."""
    low, high = bounding_box(system.coords)
    sides = np.sort(high - low)[::-1][:ndim]
    return max((sides[:axes].prod() / system.counts.max()) ** (1 / axes) for axes in range(1, ndim + 1))


def deviations(system: System) -> tuple[float, Floats]:
    """The model's standard deviation, and 1 over that of each column.

    The model's is taken over a quarter of the samples' extent, in the direction in which it rises least.
    """
    return system.derived.get("deviations", lambda: _deviations(system))


def _deviations(system: System) -> tuple[float, Floats]:
    model = system.covariance
    own = slice(system.counts[0])
    lag = max(np.ptp(axis) for axis in system.coords.T) / 4
    gentlest = np.linalg.svd(model.metrics)[2][:, -1]
    psills = model.sills[:, 0, 0]
    rises = [psill * model.unit_semivariance(s, lag * gentlest[s]) for s, psill in enumerate(psills)]
    spreads = system.values[own].std(axis=0)
    deviation = float(np.sqrt(model.nugget[0, 0] + sum(rises)) or spreads.max() or 1.0)
    return deviation, 1 / np.where(spreads > 0, spreads, deviation)


def fine_cover(picker: Picker, system: System, query: Query) -> Cover:
    """The patches that may meet the active cells of a fine grid."""
    patches = system.patches
    assert patches is not None
    return picker.cover(patches.all_scales, overlap_of(picker, system), *_squares(system, query))


def bounds_of(system: System, query: Query) -> tuple[Floats, Floats]:
    """The corners, in unit coordinates, of some boxes that hold the active cells."""
    grid = query.grid
    assert grid is not None
    if query.active is not None or (grid.frame.spherical and np.abs(grid.steps) @ grid.shape > NEARLY_FLAT):
        return _squares(system, query)
    low, high = _around(system, grid)
    return low[None], high[None]


def _bulge(system: System, grid: GridWindow, cells: Integers) -> Floats | float:
    """How far, in unit coordinates, a window of so many cells can reach beyond its corners."""
    if not grid.frame.spherical:
        return 0.0
    assert system.patches is not None
    arc = np.radians(np.abs(grid.steps) @ cells)
    return EARTH_RADIUS * min(arc**2 / 4, 2) * np.linalg.norm(system.patches.mapping[0], axis=1)


def _squares(system: System, query: Query) -> tuple[Floats, Floats]:
    """The corners, in unit coordinates, of boxes around the squares of cells in which some are active."""
    assert system.patches is not None
    assert query.grid is not None
    assert query.lattice is not None
    rows, columns = query.lattice[-2:]
    tops, lefts = np.arange(0, rows, SQUARE), np.arange(0, columns, SQUARE)
    *levels, down, across = query.grid.centres
    edges = [
        centres[np.minimum(starts[:, None] + (0, SQUARE - 1), len(centres) - 1).ravel()]
        for centres, starts in ((down, tops), (across, lefts))
    ]
    places = system.patches.place(query.grid.placed([*levels, *edges]))
    places = places.reshape(-1, 2, len(lefts), 2, places.shape[1])
    corners = places.transpose(1, 3, 0, 2, 4).reshape(4, -1, places.shape[-1])
    bulge = _bulge(system, query.grid, np.minimum([rows, columns], SQUARE))
    low, high = corners.min(axis=0) - bulge, corners.max(axis=0) + bulge
    if query.active is None:
        return low, high
    active = np.logical_or.reduceat(query.active.reshape(-1, rows, columns), lefts, axis=2)
    active = np.logical_or.reduceat(active, tops, axis=1).ravel()
    return low[active], high[active]


def cells_within(system: System, grid: GridWindow, boxes: Boxes) -> Floats:
    """About how many cells of one level lie in each grown box."""
    assert system.patches is not None
    down, across = np.linalg.inv(system.patches.mapping[0])[list(grid.axes[-2:])]
    faces = np.abs(np.outer(down, across) - np.outer(across, down))  # seen from above, for sides of 1
    return 2 * ((boxes.reaches @ faces) * boxes.reaches).sum(axis=1) / _cell_size(grid) ** 2


def on_cells(query: Query, cells: Integers) -> Query:
    """The query for some cells of its grid, as points."""
    grid = query.grid
    assert grid is not None
    indices = np.unravel_index(cells, grid.shape)
    places = grid.frame.place_axes([grid.centres[dim][indices[dim]] for dim in np.argsort(grid.axes)])
    external = None if query.external is None else query.external[:, cells]
    return Query(np.array(places), external, query.nodes, variance=query.variance, lagrange=query.lagrange)

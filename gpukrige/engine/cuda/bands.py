"""A band is a stretch of a query's targets. A grid goes up as its axes, and results come down at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.cuda.arguments import in_three_dimensions
from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.cuda.runtime.launch import Struct, launch
from gpukrige.engine.cuda.runtime.pinned import lender
from gpukrige.engine.cuda.runtime.source import BLOCK, DIGITS, RUN, TILE_COLUMNS, TILE_ROWS, WARP, Variant
from gpukrige.engine.memory import HOST, Array
from gpukrige.engine.system import Query, Solution, System, own_variance
from gpukrige.space.crs import sphere_factors
from gpukrige.space.frame import GridWindow

KEY_BITS, DIGIT_BITS = 32, 8
PLANAR_TABLES, SPHERICAL_TABLES = 3, 7
FRAME_NUMBERS = 12


@dataclass(frozen=True, eq=False)
class Band:
    query: Query
    solution: Solution
    """Views of the band's own part of the whole."""

    def __len__(self) -> int:
        return len(self.query)

    def pieces(self, most: int) -> Iterator["Band"]:
        """Bands of at most so many targets, without those that are wholly masked."""
        for query, run in split(self.query, most):
            yield self if query is self.query else Band(query, self.solution.mapped(itemgetter((..., run))))


def split(query: Query, most: int, start: int = 0) -> Iterator[tuple[Query, slice]]:
    """Runs of at most so many targets, each with its place in the whole. Wholly masked ones are left out."""
    if not len(query) or (query.active is not None and not query.active.any()):
        return
    if len(query) <= max(most, 1):
        yield query, slice(start, start + len(query))
        return
    shape = query.lattice or (len(query),)
    dimension = next(number for number, size in enumerate(shape) if size > 1)
    middle = shape[dimension] // 2
    middle -= middle % TILE_ROWS if middle > TILE_ROWS else 0
    stride = len(query) // shape[dimension]
    for lines in (slice(0, middle), slice(middle, shape[dimension])):
        yield from split(_lines_of(query, shape, dimension, lines), most, start + lines.start * stride)


def _lines_of(query: Query, shape: tuple[int, ...], dimension: int, lines: slice) -> Query:
    """Some lines along the slowest dimension that has several."""
    stride = len(query) // shape[dimension]
    run = slice(lines.start * stride, lines.stop * stride)

    def window(grid: GridWindow) -> GridWindow:
        centres = list(grid.centres)
        centres[dimension] = centres[dimension][lines]
        return replace(grid, centres=tuple(centres))

    along = ("external", "lonlat", "folds", "active", "strata")
    return replace(
        query,
        places=window(query.places) if isinstance(query.places, GridWindow) else query.places[:, run],
        nodes=query.nodes if query.nodes is None or len(query.nodes) == 1 else query.nodes[run],
        lattice=query.lattice and (*shape[:dimension], lines.stop - lines.start, *shape[dimension + 1 :]),
        grid=query.grid and window(query.grid),
        covariates={name: values[run] for name, values in query.covariates.items()},
        **{name: array[..., run] for name in along if (array := getattr(query, name)) is not None},
    )


def result_bytes(solution: Solution) -> int:
    """For each target."""
    return 1 + solution.prediction.dtype.itemsize * (len(solution.prediction) + len(solution.arrays) - 1)


def input_bytes(query: Query) -> int:
    """For each target, with the memory to sort it."""
    externals = 0 if query.external is None else len(query.external)
    nodes = 0 if query.nodes is None or len(query.nodes) == 1 else 1 + query.nodes[0].size
    as_axes = isinstance(query.places, GridWindow) and query.places.frame.relief is None
    return 1 + 8 * (externals + nodes + (0 if as_axes else 6))


def targets_struct(query: Query) -> Struct:
    here, places, nodes = worker(), query.places, query.nodes
    fields = {
        **_layout(query),
        **(query.memory.once(_axes, places) if isinstance(places, GridWindow) else _coords(places)),
        "order": None,
        "active": here.send(None if query.active is None else query.active.view(np.uint8)),
        "external": here.send(query.external, np.float64),
        "nodes": here.send(nodes, np.float64),
        "folds": here.send(query.folds, np.int64),
        "node_count": 0 if nodes is None else nodes.shape[1],
        "node_stride": 0 if nodes is None or len(nodes) == 1 else nodes[0].size,
        "count": len(query),
    }
    targets = Struct("Targets", **fields)
    if query.lattice is not None or len(query) <= WARP:
        return targets
    return Struct("Targets", **fields | {"order": _along_a_curve(targets, query.coords)})


def _layout(query: Query) -> dict[str, int]:
    if query.lattice is None or len(query.lattice) == 1:
        return {"rows": 0, "columns": 0, "positions": -(-len(query) // BLOCK) * BLOCK}
    rows, columns = query.lattice[-2:]
    tiles = len(query) // (rows * columns) * -(-rows // TILE_ROWS) * -(-columns // TILE_COLUMNS)
    return {"rows": rows, "columns": columns, "positions": tiles * BLOCK}


def _coords(coords: Floats) -> dict[str, object]:
    no_grid = {"axes": None, "frame": None, "row_axis": 0, "column_axis": 0, "longest": 0, "spherical": False}
    return {"coords": worker().send(coords, np.float64), "ndim": len(coords), **no_grid}


def _axes(grid: GridWindow) -> dict[str, object]:
    """The tables from which kernels work out the very coordinates that `GridWindow.coords` has."""
    if len(grid.axes) == 1 or grid.frame.relief is not None:
        return _coords(grid.coords)
    frame, longest = grid.frame, max(grid.shape)
    tables = dict(zip(grid.axes, grid.centres, strict=True))
    numbers = np.zeros(FRAME_NUMBERS + (SPHERICAL_TABLES if frame.spherical else PLANAR_TABLES) * longest)
    numbers[: len(frame.origin)] = frame.origin
    if frame.rotation is not None:
        numbers[3:FRAME_NUMBERS] = frame.rotation.ravel()
        tables |= dict(enumerate(sphere_factors(tables[0], tables[1]), start=PLANAR_TABLES))
    for row, table in tables.items():
        numbers[FRAME_NUMBERS + row * longest :][: len(table)] = table
    sent = worker().send(numbers)
    return {
        "coords": None,
        "frame": sent[:FRAME_NUMBERS],
        "axes": sent[FRAME_NUMBERS:],
        "ndim": len(frame.origin),
        "row_axis": grid.axes[-2],
        "column_axis": grid.axes[-1],
        "longest": longest,
        "spherical": frame.spherical,
    }


def _along_a_curve(targets: Struct, coords: Floats) -> Array:
    """The order of the targets, from the kernels of `sort.cu`."""
    here, count = worker(), coords.shape[1]
    runs, variant = -(-count // RUN), Variant("sort")
    box = here.send(in_three_dimensions(np.array([coords.min(axis=1), coords.max(axis=1)])))
    keys, items, sorted_keys, sorted_items = (here.xp.empty(count, np.int32) for _ in range(4))
    fixed = {"counts": here.xp.empty(DIGITS * runs, np.int32), "box": box, "count": count, "runs": runs}
    for shift in range(0, KEY_BITS, DIGIT_BITS):
        arrays = {"keys": keys, "items": items, "sorted_keys": sorted_keys, "sorted_items": sorted_items}
        sorting = Struct("Sorting", **arrays, **fixed, shift=shift)
        if shift == 0:
            launch(variant, -(-count // BLOCK), BLOCK, targets, sorting, entry="make_keys")
        launch(variant, runs, WARP, sorting, entry="count_digits")
        launch(variant, 1, DIGITS, sorting, entry="sum_counts")
        launch(variant, runs, WARP, sorting, entry="move_targets")
        keys, items, sorted_keys, sorted_items = sorted_keys, sorted_items, keys, items
    return items


class Results:
    """A band's results on the GPU: in one buffer, or straight in a solution that lies there."""

    def __init__(self, system: System, band: Band) -> None:
        here, self._band, arrays = worker(), band, band.solution.named
        self._spans: dict[str, slice] = {}
        fits = band.query.active is None and all(array.flags.c_contiguous for array in arrays.values())
        self._in_place = fits and band.solution.memory is not HOST
        if self._in_place:
            parts = {name: array.view(np.uint8) for name, array in arrays.items()}
        else:
            size = 0
            for name, array in arrays.items():
                self._spans[name] = slice(size, size + array.nbytes)
                size += array.nbytes
            self._buffer = here.xp.empty(size, np.uint8)
            parts = {name: self._buffer[span] for name, span in self._spans.items()}
        here.clear(parts["status"])
        own = np.ravel(own_variance(system, band.query))
        self.struct = Struct(
            "Results",
            **{"variance": None, "lagrange": None} | parts,
            own_variances=here.send(own) if len(own) > 1 else None,
            own_variance=own[0],
            narrow=band.solution.prediction.dtype == np.float32,
            count=len(band),
        )

    def deliver(self) -> None:
        """Bring what the kernels gave the active targets into the solution. One on the host waits."""
        if self._in_place:
            return
        here, active = worker(), self._band.query.active
        places = [(getattr(self._band.solution, name), span) for name, span in self._spans.items()]
        if self._band.solution.memory is not HOST:
            inside = here.send(active)
            for array, span in places:
                found = self._buffer[span].view(array.dtype).reshape(array.shape)
                here.xp.copyto(array, found, where=inside)
            return
        if active is None and all(array.flags.c_contiguous and lender.has_lent(array) for array, _ in places):
            for array, span in places:
                place = array.reshape(-1).view(np.uint8)
                self._buffer[span].get(stream=here.stream, out=place, blocking=False)
            here.stream.synchronize()
            return
        fetched = here.fetch(self._buffer)
        for array, span in places:
            found = fetched[span].view(array.dtype).reshape(array.shape)
            np.copyto(array, found, where=True if active is None else active)

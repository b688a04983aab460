"""The nodes that stand for the block around a target: the centres of its equal sub-cells."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpukrige.checks import Floats
from gpukrige.space.crs import EARTH_RADIUS, is_geographic, on_sphere, wrapped_longitudes
from gpukrige.space.grids.mesh import Mesh
from gpukrige.space.names.columns import axis_of

_HALF_TURN = 180
_DEGREE = EARTH_RADIUS * np.pi / _HALF_TURN


@dataclass(frozen=True, eq=False)
class BlockNodes:
    sizes: tuple[float, ...] | None
    """With None, the blocks are the cells of the mesh. Those reach halfway to the next centres."""
    counts: tuple[int, ...]
    """Of nodes along each axis."""
    mesh: Mesh | None = None
    """If the blocks lie along its own axes, and not along x, y and z."""

    @property
    def text(self) -> str:
        sizes = "cells" if self.sizes is None else " × ".join(f"{size:.12g}" for size in self.sizes)
        along = "" if self.mesh is None else f" along {', '.join(_own_axes(self.mesh))}"
        counts = self.counts if len(set(self.counts)) > 1 else self.counts[:1]
        return f"{sizes}{along}, {' × '.join(map(str, counts))} nodes an axis"

    @cached_property
    def _shares(self) -> Floats:
        return np.array(list(itertools.product(*((np.arange(n) + 0.5) / n - 0.5 for n in self.counts))))

    @cached_property
    def typical(self) -> Floats:
        """(nodes, d) Offsets in the CRS. On a mesh, they are those of a cell near its middle."""
        if self.mesh is None:
            return self._shares * np.array(self.sizes)
        middle = tuple(slice(max(size // 2 - 8, 0), size // 2 + 8) for size in self.mesh.sizes.values())
        offsets = self._on(self.mesh, middle)
        known = offsets[np.isfinite(offsets).all(axis=(1, 2))]
        return known[len(known) // 2] if len(known) else 0 * self._shares

    def offsets_in(self, window: tuple[slice, ...]) -> Floats:
        """(1 or cells, nodes, d) in the CRS."""
        if self.mesh is None:
            return self.typical[None]
        offsets = self._on(self.mesh, window)
        return np.where(np.isfinite(offsets), offsets, self.typical)

    def _on(self, mesh: Mesh, window: tuple[slice, ...]) -> Floats:
        spans = [range(size)[span] for size, span in zip(mesh.sizes.values(), window, strict=True)]
        wider = tuple(slice(max(span.start - 1, 0), span.stop + 1) for span in spans)
        inner = tuple(slice(min(span.start, 1), min(span.start, 1) + len(span)) for span in spans)
        axes, geographic = mesh.axes_in(wider), is_geographic(mesh.crs) and len(spans) > 1
        in_space = geographic and mesh.is_curvilinear  # which may cross a pole
        places = np.stack([*on_sphere(*axes[:2]), *axes[2:]] if in_space else axes, axis=-1)
        nodes = places[inner][..., None, :]
        for number, dim in enumerate(_own_axes(mesh)):
            steps = _steps(places, list(mesh.sizes).index(dim), wraps=geographic and not in_space)
            back, forth = (each[inner][..., None, :] for each in steps)
            side, shift = (forth + back) / 2, (forth - back) / 4
            if self.sizes is not None:
                size = self.sizes[number] * (_DEGREE if in_space and number < 2 else 1)
                length = np.linalg.norm(side, axis=-1, keepdims=True)
                side, shift = side * size / np.where(length > 0, length, np.nan), 0 * shift
            nodes = nodes + shift + side * self._shares[:, number, None]
        if in_space:
            x, y, z, *height = np.moveaxis(nodes, -1, 0)
            nodes = np.stack([*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]), *height], -1)
        offsets = nodes - np.stack(axes, axis=-1)[inner][..., None, :]
        if in_space:
            offsets[..., 0] = wrapped_longitudes(offsets[..., 0], -_HALF_TURN)
        return offsets.reshape(-1, *self._shares.shape)


def _own_axes(mesh: Mesh) -> list[str]:
    """Its dimensions in the order of x, y and z. Unless their names tell, the last stands for x."""
    first, *others = (each.dims for each in mesh.position.values())
    if not mesh.is_curvilinear:
        return list(dict.fromkeys(str(dim) for dims in (first, *others) for dim in dims))
    level = [dim for dim in reversed(list(mesh.sizes)) if dim in first]
    named = [axis_of(dim) for dim in level]
    if all(named):
        level = [
            dim for _, dim in sorted((each[1], dim) for each, dim in zip(named, level, strict=True) if each)
        ]
    return level + [dim for dim in mesh.sizes if dim not in level]


def _steps(places: Floats, axis: int, *, wraps: bool) -> tuple[Floats, Floats]:
    """From the centre before each, and to the one after it. Where one is missing, the other serves."""
    back, forth = np.diff(places, axis=axis, prepend=np.nan), np.diff(places, axis=axis, append=np.nan)
    for steps in (back, forth) if wraps else ():
        steps[..., 0] = wrapped_longitudes(steps[..., 0], -_HALF_TURN)
    return np.where(np.isnan(back), forth, back), np.where(np.isnan(forth), back, forth)

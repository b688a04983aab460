"""Where the samples are, and so where a map is extrapolated."""

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from pyproj import CRS
from scipy.spatial import ConvexHull, KDTree

from gpukrige.arrays import blocks
from gpukrige.checks import Booleans, Floats, positive
from gpukrige.lazy.target import Target
from gpukrige.space.crs import is_geographic
from gpukrige.space.frame import Frame, bounding_box
from gpukrige.space.grids.grid import axes_of
from gpukrige.space.locations import Locations
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.maps import Map

VOIDS = "extrapolated"
"""The attribute of a raster that holds its `VoidMap`."""
TRIED_PLACES = 2000
"""The targets from which a share of the map is estimated."""
_SIDES = (1024, 256)  # cells along the footprint of few samples, and of many
_FEW = 2000
_MAP_SIDE = 128  # the most nodes along a map of voids
_SEED = 7_310_593  # not one with which users draw their own samples, which the tried places would then hit
_VOID = 3.0  # times the usual distance from a place inside the hull to its nearest sample


class Hull:
    """The convex hull of points in their frame. On the sphere its edges are great circles."""

    def __init__(self, points: Floats, frame: Frame) -> None:
        self._margin = 10 * frame.tolerance
        if frame.rotation is not None:
            # The cone from the Earth's centre is everything if that is inside.
            centre = -frame.rotation @ frame.origin[:3]
            level = points[:, [0, 1, -1]]
            faces = _faces(np.vstack([level, centre]), self._margin)
            self._faces = faces[np.abs(faces[:, :-1] @ centre + faces[:, -1]) <= 1e-3]
            if points.shape[1] > 3:
                between = [[0, 0, 1, 0, -points[:, 2].max()], [0, 0, -1, 0, points[:, 2].min()]]
                self._faces = np.vstack([np.insert(self._faces, 2, 0.0, axis=1), between])
        else:
            self._faces = _faces(points, self._margin)

    def holds(self, points: Floats, margin: float = 0.0) -> Booleans:
        inside = np.ones(len(points), dtype=bool)
        for face in self._faces:
            beyond = sum(points[:, k] * face[k] for k in range(len(face) - 1)) + face[-1]
            inside &= beyond <= self._margin + margin
        return inside


def _faces(points: Floats, margin: float) -> Floats:
    """(faces, d + 1) outward normals and offsets. Points in a line or a plane have a flat hull."""
    middle = points.mean(axis=0)
    axes = np.linalg.eigh((points - middle).T @ (points - middle))[1].T
    along = (points - middle) @ axes.T
    thick = np.ptp(along, axis=0) > margin
    is_solid = np.count_nonzero(thick) > 1
    normals = np.vstack([axes[~thick], -axes[~thick]] if is_solid else [axes, -axes])
    faces = np.column_stack([normals, -(points @ normals.T).max(axis=0)])
    if not is_solid:
        return faces
    sizes = np.ptp(along[:, thick], axis=0)
    hull = ConvexHull(along[:, thick] / sizes)
    turned = (hull.equations[:, :-1] / sizes) @ axes[thick]
    units = turned / np.linalg.norm(turned, axis=1, keepdims=True)
    offsets = -np.einsum("fvd,fd->fv", points[hull.simplices], units).max(axis=1)
    return np.vstack([np.column_stack([units, offsets]), faces])


class NearSamples:
    """A mask of the places inside the samples' hull, or within a distance of one, and inside another mask."""

    def __init__(self, samples: Samples, hull: bool, distance: float | None, other: Map | None) -> None:
        self.frame = samples.frame.level
        points = self.frame.place(samples.coords)
        self._distance = None if distance is None else positive(distance, "max_distance")
        self._tree = None if distance is None else KDTree(points, balanced_tree=False, compact_nodes=False)
        self._hull = Hull(points, self.frame) if hull else None
        self._other = other

    @property
    def files(self) -> tuple[str, ...]:
        return () if self._other is None else self._other.files

    @property
    def copy_name(self) -> str | None:
        return None if self._other is None else self._other.copy_name

    @property
    def digest(self) -> str:
        """The samples' own digest stands beside it in a result."""
        described = (self._hull is not None, self._distance, self._other and self._other.digest)
        return hashlib.sha256(repr(described).encode()).hexdigest()[:32]

    def at(self, locations: Locations) -> Booleans:
        points = self.frame.place(locations.points())
        near = np.asarray(np.isfinite(points).all(axis=1))
        if self._other is not None:
            near &= np.nan_to_num(self._other.at(locations)) != 0
        if self._hull is not None:
            near &= self._hull.holds(points)
        if self._tree is not None and self._distance is not None:
            limit = self._distance + self.frame.tolerance
            near[near] = self._tree.query(points[near], distance_upper_bound=limit)[0] <= limit
        return near


def names_the_hull(mask: object, where: Target) -> bool:
    """A column or a file of that name comes first."""
    says_hull = isinstance(mask, str) and mask == "hull"
    return says_hull and where.column(mask) is None and not Path("hull").is_file()


@dataclass(frozen=True, eq=False)
class Footprint:
    """The samples in plan, as the occupied cells of a raster. It is never part of a result."""

    low: Floats
    high: Floats
    occupied: Booleans
    crs: CRS | None

    @classmethod
    def of(cls, samples: Samples) -> "Footprint":
        plan = _plan(samples.coords)
        low, high = bounding_box(plan)
        side = _SIDES[len(plan) > _FEW]
        occupied = np.zeros((side, side), dtype=bool)
        scale = (side - 1) / np.where(high > low, high - low, 1.0)
        for rows in blocks(len(plan)):
            occupied[tuple(np.rint((plan[rows, k] - low[k]) * scale[k]).astype(int) for k in range(2))] = True
        return cls(low, high, occupied, samples.crs)

    @property
    def places(self) -> Floats:
        """(cells, 2) The centres of the occupied cells."""
        return self.low + np.argwhere(self.occupied) * (self.high - self.low) / (len(self.occupied) - 1)

    @cached_property
    def _geometry(self) -> tuple[Frame, Hull, KDTree, float]:
        """The frame, the hull, the index, and the usual distance from a place to its nearest sample."""
        places = self.places
        frame = Frame.around(places, self.crs)
        points = frame.place(places)
        hull, tree = Hull(points, frame), KDTree(points)
        tried = frame.place(np.random.default_rng(_SEED).uniform(self.low, self.high, (TRIED_PLACES, 2)))
        tried = tried[hull.holds(tried)]
        inside = np.median(tree.query(tried)[0]) if len(tried) else 0.0
        apart = (
            np.median(tree.query(points[:: len(points) // TRIED_PLACES + 1], [2])[0])
            if len(points) > 1
            else 0.0
        )
        return frame, hull, tree, float(max(inside, apart / 2))

    def voids(self, coords: Floats) -> Booleans:
        """Whether each place is extrapolated: outside the hull, or unusually far from every sample."""
        frame, hull, tree, usual = self._geometry
        points = frame.place(np.nan_to_num(_plan(coords)))
        reach = _VOID * usual + frame.tolerance
        return ~hull.holds(points, usual) | np.isinf(tree.query(points, distance_upper_bound=reach)[0])


@dataclass(frozen=True, eq=False)
class VoidMap:
    """Where a raster is extrapolated, on a lattice that is no finer than its cells."""

    low: Floats
    high: Floats
    voids: Booleans
    """(x, y)"""

    @classmethod
    def of(cls, voids: Callable[[Floats], Booleans], target: Target) -> "VoidMap":
        plan = target.points[np.isfinite(target.points).all(axis=1), :2]
        if target.grid is not None:
            sizes = np.array([axis.size for axis in axes_of(target.grid)[:2]])
        else:
            sizes = np.full(2, min(target.shape[-2:]))
            if is_geographic(target.crs) and np.ptp(plan[:, 0] % 360) < np.ptp(plan[:, 0]):
                plan[:, 0] %= 360
        low, high = bounding_box(plan)
        counts = np.minimum(sizes, _MAP_SIDE)
        inset = (high - low) / counts / 2
        low, high = low + inset, high - inset
        nodes = np.meshgrid(*map(np.linspace, low, high, counts), indexing="ij")
        return cls(low, high, voids(np.reshape(nodes, (2, -1)).T).reshape(counts))

    def __str__(self) -> str:
        bits = base64.b64encode(zlib.compress(np.packbits(self.voids).tobytes())).decode()
        corners = {"low": self.low.tolist(), "high": self.high.tolist()}
        return json.dumps({**corners, "shape": self.voids.shape, "bits": bits})

    @classmethod
    def parse(cls, text: str) -> "VoidMap":
        record = json.loads(text)
        bits = np.frombuffer(zlib.decompress(base64.b64decode(record["bits"])), np.uint8)
        voids = np.unpackbits(bits, count=math.prod(record["shape"])).reshape(record["shape"])
        return cls(np.array(record["low"]), np.array(record["high"]), voids.astype(bool))

    def shares(self, coords: Floats, crs: CRS | None) -> Floats:
        """From 0 where all nodes around a place are supported, to 1 where all are extrapolated."""
        offsets = coords - (self.low + self.high) / 2
        if is_geographic(crs):
            offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
        spans = np.where(self.high > self.low, self.high - self.low, 1.0)
        positions = (offsets / spans + 0.5) * (np.array(self.voids.shape) - 1)
        from scipy import ndimage  # Only a plot needs it.

        return ndimage.map_coordinates(self.voids.astype(float), positions.T, order=1, mode="nearest")


def _plan(coords: Floats) -> Floats:
    return coords[:, :2] if coords.shape[1] > 1 else np.column_stack([coords, np.zeros(len(coords))])


def void_text(share: float) -> str:
    if share < 0.005:
        return "Next to none of the map is extrapolated."
    return (
        f"About {share:.0%} of the map is extrapolated: it lies outside the samples' hull, or in a void. "
        "The mask 'hull' or a maximum distance leaves such places out."
    )

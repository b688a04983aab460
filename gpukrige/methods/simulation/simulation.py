"""Gaussian simulation. A conditional realization is a random field plus the kriged map of its residuals,
and all realizations are value columns of one system, so they share their weights."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from gpukrige.checks import Floats, finite, float_type, whole
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, Status, System
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.dataset import lazy_dataset
from gpukrige.lazy.job import Arrays, Job, Layers, Output
from gpukrige.lazy.labels import STATUS_ATTRS
from gpukrige.lazy.target import USUAL_NODES, Target
from gpukrige.methods.baselines.trend_surface import TrendSurface
from gpukrige.methods.models import as_model
from gpukrige.methods.pipeline.arguments import (
    BlockSize,
    DeviceName,
    MapLike,
    ModelLike,
    TargetLike,
)
from gpukrige.methods.pipeline.maps import Maps, maps_at
from gpukrige.methods.pipeline.query import at_each_node, query_at
from gpukrige.methods.pipeline.targets import read_target
from gpukrige.methods.simulation.random_field import RandomField
from gpukrige.methods.simulation.spectra import check_spectrum
from gpukrige.methods.support.blocks import worst_status
from gpukrige.methods.uncertainty.transforms import OfRealizations, Transform
from gpukrige.space.crs import is_geographic
from gpukrige.space.frame import Frame
from gpukrige.space.locations import Locations
from gpukrige.variogram.model.model import Variogram

GENERATOR = 2  # Realizations of another number differ, so one store cannot hold both.
MOST_REALIZATIONS = 1_000_000
REALIZATIONS_PER_CHUNK = 16
# `Job.cost` of one field, where its harmonics separate by axis and where they do not.
SEPARABLE_COST = 3
SCATTERED_COST = 200


def simulate(
    variogram: ModelLike,
    target: TargetLike,
    *,
    realizations: int = 1,
    seed: int = 0,
    mean: float = 0.0,
    block: BlockSize | None = None,
    block_nodes: int = USUAL_NODES,
    mask: MapLike | ArrayLike | None = None,
    chunks: Chunks = None,
    dtype: DTypeLike = "float64",
    device: DeviceName = "auto",
) -> xr.Dataset:
    """Draw Gaussian fields from a model alone, without samples.

    The arguments are as for `Kriging.simulate`, and `device` is as for `Kriging`.

    >>> grid = gk.Grid(bounds=(0, 0, 100, 50), resolution=1)
    >>> gk.simulate("0.1 Nug(0) + 1 Sph(20)", grid, realizations=3, seed=7).simulation.shape
    (3, 50, 100)
    """
    model, where = as_model(variogram), read_target(target, None, None).with_blocks(block, block_nodes)
    ndim, spherical = where.points.shape[1], is_geographic(where.crs)
    model.check_space(ndim, spherical=spherical)
    model.check_direct()
    if spherical and any(structure.anisotropic for structure in model.structures):
        raise KrigingError(
            "Without samples, lon/lat has no centre at which to take an azimuth. Use a projected grid."
        )
    # The frame must not depend on the target, or a window would differ from the whole.
    length = min((structure.scale for structure in model.structures if structure.scale), default=1.0)
    frame = Frame(np.zeros(3 if spherical else ndim), np.eye(3) if spherical else None, 1e-10 * length)
    job = Simulation(
        model=model,
        target=where,
        maps=maps_at(where, {}, None, None, mask),
        frame=frame,
        realizations=realizations,
        seed=seed,
        dtype=float_type(dtype),
        attrs={"method": "unconditional simulation", "variogram": str(model), "mean": finite(mean, "mean")},
        centre=mean,
        device=Device(device).name,
    )
    return lazy_dataset(job, chunks)


class Rescaling(Protocol):
    """What a local model does to realizations."""

    @property
    def cost(self) -> float: ...

    def prepare(self) -> None: ...

    def rescaled(self, query: Query, values: Floats) -> tuple[Floats, Floats]:
        """Stationary realizations as the local model has them, and the factor on their errors."""


class Simulation(Job):
    """Random fields about a `centre`: a constant, a trend, or the samples on which they are conditioned."""

    maps: Maps

    def __init__(
        self,
        *,
        model: Variogram,
        target: Target,
        maps: Maps,
        frame: Frame,
        realizations: int,
        seed: int,
        dtype: str,
        attrs: dict[str, Any],
        centre: float | TrendSurface | Kriger,
        transform: OfRealizations | None = None,
        adds_mean_raster: bool = False,
        device: str = "auto",
        stream: tuple[int, ...] = (),
        local: Rescaling | None = None,
        quantity: Mapping[str, str] | None = None,
    ) -> None:
        """Each `stream`, such as a stratum or a layer of a stack, has random numbers of its own."""
        self._stream = stream
        self._local = local
        if target.areas is not None:
            raise KrigingError(
                "Polygons cannot be simulated. Simulate a grid, with the polygons as its mask."
            )
        if is_geographic(target.crs) and target.points.shape[1] == 3:
            raise KrigingError("Lon/lat with a height cannot be simulated. Project them to a CRS in metres.")
        for structure in model.structures:
            check_spectrum(structure)
        if whole(realizations, "realizations") > MOST_REALIZATIONS:
            raise KrigingError(f"There can be at most {MOST_REALIZATIONS:,} realizations. Use several seeds.")
        self.model = model
        self.target = target
        self.maps = maps
        self.frame = frame
        self.count = realizations
        self.seed = whole(seed, "seed", 0)
        self.centre = centre
        self.transform = transform or OfRealizations(Transform())
        self.adds_mean_raster = adds_mean_raster
        self.device = device
        self.layers = Layers("realization", np.arange(realizations), most_per_chunk=REALIZATIONS_PER_CHUNK)
        self.outputs = {
            "simulation": Output(dtype, {"long_name": "simulated value"}, quantity or {}),
            "status": Output("uint8", STATUS_ATTRS),
        }
        self.attrs = (
            attrs | maps.attrs | target.attrs | {"seed": self.seed, "realizations": int(realizations)}
        )
        self.attrs = {**self.attrs, "generator": GENERATOR}
        field_cost = SCATTERED_COST if frame.spherical else SEPARABLE_COST
        self.cost = min(realizations, REALIZATIONS_PER_CHUNK) * field_cost
        if isinstance(centre, Kriger):
            self.cost += centre.cost
        if local is not None:
            self.cost += local.cost
        if target.nodes is not None:
            self.cost *= len(target.nodes)
        self._residuals: Kriger | None = None

    @property
    def _solver(self) -> Solver:
        return Device(self.device).arrays()

    def _field(self, realization: int) -> RandomField:
        frame = self.frame
        return RandomField(
            self.model,
            len(frame.origin),
            frame.tolerance,
            self.seed,
            (realization, *self._stream),
            "generator" not in self.attrs,
        )

    def in_version1(self) -> "Simulation":
        older = copy.copy(self)
        older.attrs = {key: value for key, value in super().in_version1().attrs.items() if key != "generator"}
        older._residuals = None
        return older

    def _residuals_of(self, system: System, realization: int) -> Floats:
        field = self._field(realization)
        noise = np.sqrt(system.diagonal) * field.random.standard_normal(len(system.diagonal))
        return system.values[:, 0] - field.at_points(self._solver, system.coords.T) - noise

    def prepare(self) -> None:
        if isinstance(self.centre, Kriger) and self._residuals is None:
            system = self.centre.system
            values = np.column_stack([self._residuals_of(system, number) for number in range(self.count)])
            residuals = replace(
                self.centre, system=system.variant(values=values, mean=np.repeat(system.mean, self.count))
            )
            residuals.prepare()
            self._residuals = residuals
        if self._local is not None:
            self._local.prepare()

    def compute(self, locations: Locations, layers: slice) -> Arrays:
        return self.drawn(locations, query_at(locations, self.maps, self.frame), layers)

    def drawn(self, locations: Locations, query: Query, layers: slice) -> Arrays:
        """A block is the mean over its nodes. The nugget averages out there, after the back-transform."""
        query = replace(query, variance=False)
        numbers = np.arange(self.count)[layers]
        wholly_masked = query.active is not None and not query.active.any()
        fields = [] if wholly_masked else [self._field(number) for number in numbers.tolist()]
        if locations.nodes is None:
            values, _, status = self._on_kriged_scale(locations, query, numbers, fields)
            return {"simulation": self.transform.back(values), "status": status}
        total, statuses = np.zeros((len(numbers), len(query))), []
        fields = [field.without_nugget() for field in fields]
        for moved, node in at_each_node(locations, query, self.frame):
            values, factor, status = self._on_kriged_scale(moved, node, numbers, fields)
            total += self.transform.expected(values, self.model.nugget * factor**2)
            statuses.append(status)
        status = worst_status(np.stack(statuses, axis=1), np.array([0]))[:, 0]
        return {"simulation": total / len(statuses), "status": status}

    def _on_kriged_scale(
        self, locations: Locations, query: Query, numbers: np.ndarray, fields: list[RandomField]
    ) -> tuple[Floats, Floats, np.ndarray]:
        """The realizations at points, the local model's factor on their errors, and the status."""
        values, status = self._centre(query, numbers)
        solved = ~np.isnan(values[0])
        separable = locations.gridded and len(locations.shape) > 1 and not self.frame.spherical
        with serial_blas():
            for row, field in zip(values, fields if solved.any() else [], strict=False):
                if separable:
                    row += field.on_grid(self._solver, self.frame.place_axes(locations.axes))
                else:
                    row[solved] += field.at_points(self._solver, query.coords[:, solved])
        factor = np.ones(1)
        if self._local is not None:
            values, factor = self._local.rescaled(query, values)
        if self.adds_mean_raster:
            values += query.covariates["mean"]
        return values, factor, status

    def _centre(self, query: Query, numbers: np.ndarray) -> tuple[Floats, np.ndarray]:
        """What each realization's random field is added to, and the status."""
        if self._residuals is not None:
            solution = self._residuals.solve(query, None if len(numbers) == self.count else numbers)
            return solution.prediction, solution.status
        if isinstance(self.centre, TrendSurface):
            solution = self.centre.solve(query)
            return np.repeat(solution.prediction, len(numbers), axis=0), solution.status
        active = np.ones(len(query), dtype=bool) if query.active is None else query.active
        assert not isinstance(self.centre, Kriger)
        centre = np.tile(np.where(active, self.centre, np.nan), (len(numbers), 1))
        return centre, np.where(active, Status.SOLVED, Status.MASKED)

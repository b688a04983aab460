"""Gaussian simulation. A conditional realization is a random field plus the kriged map of its residuals,
and all realizations are value columns of one system, so they share their weights."""

from dataclasses import dataclass, field, replace

import numpy as np

from gpukrige.checks import Floats, Integers, whole
from gpukrige.engine.derived import Derived
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query, Solution, Status
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError
from gpukrige.model.transforms.transform import Transform
from gpukrige.predictors.averaged.nodes import worst_status
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.regression.regression import Regression
from gpukrige.predictors.simulation.random_field import RandomField
from gpukrige.predictors.simulation.spectra import check_spectrum
from gpukrige.predictors.trend_surface import TrendSurface
from gpukrige.space.frame import Frame
from gpukrige.targets.query import at_each_node
from gpukrige.variogram.model.model import Variogram

GENERATOR = 2  # Realizations of another number differ, so one store cannot hold both.
MOST_REALIZATIONS = 1_000_000
REALIZATIONS_PER_CHUNK = 16
# `Job.cost` of one field, where its harmonics separate by axis and where they do not.
SEPARABLE_COST = 3
SCATTERED_COST = 200


@dataclass(frozen=True, eq=False)
class Draws:
    """What is to be simulated."""

    count: int
    seed: int
    offsets: Floats | None
    """Those of the nodes of a block, in the target's CRS."""
    conditional: bool = False

    def __post_init__(self) -> None:
        whole(self.seed, "seed", 0)
        if whole(self.count, "realizations") > MOST_REALIZATIONS:
            raise KrigingError(f"There can be at most {MOST_REALIZATIONS:,} realizations. Use several seeds.")

    @property
    def attrs(self) -> dict[str, int]:
        return {"seed": int(self.seed), "realizations": int(self.count), "generator": GENERATOR}


@dataclass(frozen=True, eq=False)
class Realizations:
    """Random fields about a `centre`: a constant, a trend, or the samples on which they are conditioned."""

    variogram: Variogram
    centre: float | TrendSurface | Kriger
    draws: Draws
    frame: Frame
    device: Device
    stream: tuple[int, ...] = ()
    """Each, such as a stratum or a layer of a stack, has random numbers of its own."""
    transform: Transform = field(default_factory=Transform)
    adds_mean_raster: bool = False
    regression: Regression | None = None
    local: LocalMixture | None = None
    """It scales the stationary model's error, about the local prediction of its `layer`."""
    layer: Integers | None = None
    derived: Derived = field(default_factory=Derived, init=False, repr=False)

    def __post_init__(self) -> None:
        for structure in self.variogram.structures:
            check_spectrum(structure)

    @property
    def cost(self) -> float:
        fields = min(self.draws.count, REALIZATIONS_PER_CHUNK)
        cost = fields * (SCATTERED_COST if self.frame.is_curved else SEPARABLE_COST)
        kriging = [each for each in (self.centre, self.local) if isinstance(each, Kriger | LocalMixture)]
        return cost + sum(each.cost for each in kriging)

    def _field(self, realization: int) -> RandomField:
        ndim, stream = self.frame.axes, (realization, *self.stream)
        return RandomField(self.variogram, ndim, self.frame.tolerance, int(self.draws.seed), stream)

    def _residuals(self, kriger: Kriger) -> Kriger:
        """That of the samples minus each realization's field."""
        system, count = kriger.system, self.draws.count

        def of_realization(number: int) -> Floats:
            drawn = self._field(number)
            noise = np.sqrt(system.diagonal) * drawn.random.standard_normal(len(system.diagonal))
            return system.values[:, 0] - drawn.at_points(self.device.arrays(), system.coords.T) - noise

        def build() -> Kriger:
            values = np.column_stack(list(map(of_realization, range(count))))
            return replace(kriger, system=system.variant(values=values, mean=np.repeat(system.mean, count)))

        return self.derived.get("residuals", build, portable=True)

    def prepare(self) -> None:
        if isinstance(self.centre, Kriger):
            self._residuals(self.centre).prepare()
        if self.local is not None:
            self.local.prepare()

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        """A block is the mean over its nodes. The nugget averages out there, after the back-transform."""
        fields = list(map(self._field, range(self.draws.count) if layers is None else layers.tolist()))
        if self.draws.offsets is None:
            values, _, status = self._on_kriged_scale(query, layers, fields)
            return Solution(self.transform.of_realizations(values), None, None, status)
        total, statuses = np.zeros((len(fields), len(query))), []
        fields = [each.without_nugget() for each in fields]
        for node in at_each_node(query, self.draws.offsets, self.frame):
            values, factor, status = self._on_kriged_scale(node, layers, fields)
            total += self.transform.of_realizations(values, self.variogram.nugget * factor**2)
            statuses.append(status)
        status = worst_status(np.stack(statuses, axis=1), np.array([0]))[:, 0]
        return Solution(total / len(statuses), None, None, status)

    def _on_kriged_scale(
        self, query: Query, layers: Integers | None, fields: list[RandomField]
    ) -> tuple[Floats, Floats, np.ndarray]:
        """The realizations at points, the local model's factor on their errors, and the status."""
        values, status = self._centre(query, layers, len(fields))
        solved, grid, solver = ~np.isnan(values[0]), query.grid, self.device.arrays()
        with serial_blas():
            for row, drawn in zip(values, fields if solved.any() else [], strict=False):
                if grid is not None and len(grid.shape) > 1 and not self.frame.is_curved:
                    row += drawn.on_grid(solver, grid.placed_axes(grid.centres))
                else:
                    row[solved] += drawn.at_points(solver, query.coords[:, solved])
        factor = np.ones(1)
        if self.local is not None and not isinstance(self.centre, float):
            old = self.centre.solve(query).prediction
            new = self.local.solve(query, self.layer).prediction if self.draws.conditional else old
            factor = self.local.at(query)[0]
            values = new + factor * (values - old)
        if self.adds_mean_raster:
            values += query.covariates["mean"]
        if self.regression is not None:
            values += self.regression.mean(query.covariates, query, list(np.asarray(self.layer)))
        return values, factor, status

    def _centre(self, query: Query, layers: Integers | None, count: int) -> tuple[Floats, np.ndarray]:
        """What each realization's random field is added to, and the status."""
        if isinstance(self.centre, Kriger):
            solution = self._residuals(self.centre).solve(query, layers)
            return solution.prediction, solution.status
        if isinstance(self.centre, TrendSurface):
            solution = self.centre.solve(query)
            return np.repeat(solution.prediction, count, axis=0), solution.status
        active = np.ones(len(query), dtype=bool) if query.active is None else query.active
        centre = np.tile(np.where(active, self.centre, np.nan), (count, 1))
        return centre, np.where(active, Status.SOLVED, Status.MASKED)

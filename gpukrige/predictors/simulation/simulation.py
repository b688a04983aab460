"""The predictor of realizations. Each stratum and each layer is simulated independently of the others."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import mul

import numpy as np
import pandas as pd

from gpukrige.engine.devices import Device
from gpukrige.errors import KrigingError
from gpukrige.lazy.job import Layers, Output
from gpukrige.lazy.labels import STATUS_ATTRS
from gpukrige.lazy.target import Target
from gpukrige.model.model import Model
from gpukrige.model.transforms.normal_score import Rank
from gpukrige.model.transforms.transform import Transform
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.local.suspects import Screened, without
from gpukrige.predictors.predictor import Predictor, Wanted
from gpukrige.predictors.pseudo_values import for_solvers
from gpukrige.predictors.regression.regression import Regressed
from gpukrige.predictors.simulation.realizations import REALIZATIONS_PER_CHUNK, Draws, Realizations
from gpukrige.predictors.strata import Kriged, Subproblem, Subproblems, kriged_in
from gpukrige.predictors.systems import kriged
from gpukrige.predictors.trend_surface import TrendSurface
from gpukrige.space.crs import is_geographic
from gpukrige.space.names.units import quantity_attrs
from gpukrige.space.samples.samples import Samples

_VALUES_PER_CELL = 64  # in one chunk of a stack


class Simulation(Subproblems[Realizations]):
    name = "simulation"
    adds_arithmetic = True
    works_on_gpu = False
    block_cost_on_the_sphere = 1

    def __init__(
        self, subproblems: Sequence[Subproblem[Realizations]], times: np.ndarray | None = None
    ) -> None:
        count = subproblems[0].interpolator.draws.count
        layers = Layers("realization", np.arange(count), REALIZATIONS_PER_CHUNK)
        if times is not None:
            layers = Layers("time", times, max(_VALUES_PER_CELL // count, 1), inner=layers)
        super().__init__(subproblems, layers, len(layers.labels) * layers.depth)
        self._times_in_a_chunk = 1 if times is None else min(layers.most_per_chunk, len(times))

    @classmethod
    def of(
        cls, samples: Samples, model: Model, predictor: Predictor, draws: Draws, device: Device
    ) -> "Simulation":
        """`predictor` is what `build` has made of the samples and the model."""
        if samples.values is None:
            raise KrigingError("Simulation takes values. Without them, use gpukrige.simulate.")
        if samples.period:
            samples.check_plain("Simulation")
        if samples.relief is not None and samples.ndim == 3:
            raise KrigingError("Samples in 3-D cannot be simulated with barriers. Use strata in their place.")
        subproblems, regressed = [], predictor.find(Regressed)
        for layer, own, systems in _layer_by_layer(samples, model, predictor, device):
            transform = (own.transform or Transform()).by_layer()[0][1]
            if isinstance(transform, Rank):
                raise KrigingError(
                    "Ranks are not Gaussian, so they cannot be simulated. Use the 'normal-score' transform."
                )
            stream = () if samples.times is None else (_stream_of(samples.times[layer]),)
            for number, each in enumerate(systems.subproblems):
                realizations = Realizations(
                    variogram=own.variograms.of(each.stratum, 0),
                    centre=each.interpolator if draws.conditional else TrendSurface(each.interpolator.system),
                    draws=draws,
                    frame=samples.frame,
                    device=device,
                    stream=stream if each.stratum is None else (*stream, number),
                    transform=transform,
                    adds_mean_raster=model.mean.raster,
                    regression=None if regressed is None else regressed.regression,
                    local=predictor.find(LocalMixture),
                    layer=np.array([layer]),
                )
                rows = layer * draws.count + np.arange(draws.count)
                subproblems.append(Subproblem(each.stratum, each.members, rows, realizations))
        return cls(subproblems, samples.times)

    @property
    def cost(self) -> float:
        first = self.subproblems[0].layers[0]
        costs = (each.interpolator.cost for each in self.subproblems if each.layers[0] == first)
        return self._times_in_a_chunk * sum(costs)

    def outputs(self, wanted: Wanted) -> dict[str, Output]:
        quantity = quantity_attrs(wanted.name, wanted.units)
        values = Output(wanted.dtype, {"long_name": "simulated value"}, quantity)
        return {"simulation": values, "status": Output("uint8", STATUS_ATTRS)}


def _stream_of(label: object) -> int:
    """A layer has the same random numbers in any stack."""
    if isinstance(label, int | np.integer) and label >= 0:
        return int(label)
    text = pd.Timestamp(label).isoformat() if isinstance(label, np.datetime64) else str(label)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])


def _layer_by_layer(
    samples: Samples, model: Model, predictor: Predictor, device: Device
) -> Iterator[tuple[int, Model, Kriged]]:
    """Each layer that has values, with its model, which takes in the layer's sill, and with its systems."""
    if samples.times is None:
        yield 0, model, kriged_in(predictor)
        return
    (stack,) = for_solvers([samples], model, device)
    if (regressed := predictor.find(Regressed)) is not None:
        stack = regressed.regression.residuals(stack)
    if (screened := predictor.find(Screened)) is not None:
        stack = without(stack, screened.suspects)
    for layer, column in enumerate(stack.columns):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows):
            own = model.at(np.array([layer]))
            sill = own.sills[0] if own.sills else 1.0
            own = replace(own, variograms=own.variograms.changed(partial(mul, sill)), sills=())
            yield layer, own, kriged(stack.part(rows).of_layers(np.array([layer])), own, device)


def check_target(target: Target) -> None:
    if target.areas is not None:
        raise KrigingError("Polygons cannot be simulated. Simulate a grid, with the polygons as its mask.")
    if is_geographic(target.crs) and target.points.shape[1] == 3:
        raise KrigingError("Lon/lat with a height cannot be simulated. Project them to a CRS in metres.")

"""From a fitted method to the predictor of its realizations."""

import numpy as np

from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError
from gpukrige.fitting.options import Options
from gpukrige.fitting.simulation.classes import classes_of
from gpukrige.fitting.simulation.own_scales import on_own_scales
from gpukrige.lazy.job import Layers
from gpukrige.methods.data import Data
from gpukrige.model.indicators import Indicators
from gpukrige.model.model import Model
from gpukrige.model.transforms.normal_score import Rank
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.simulation.draws import Draws
from gpukrige.predictors.simulation.simulation import SharesOfASum, Simulation
from gpukrige.predictors.simulation.simulator import Simulator
from gpukrige.predictors.simulation.variables import cosimulated
from gpukrige.predictors.spreads import spreads_in

_OF_SEVERAL: dict[str, object] = {"long_name": "simulated value of each variable"}


def simulation_of(
    data: Data, options: Options, model: Model, predictor: Predictor, draws: Draws
) -> Predictor:
    """`predictor` is what `build` has made of the data and the model."""
    samples, simulator = data.variables[0], Simulator.of(draws, options.device)
    if samples.values is None:
        raise KrigingError("Simulation takes values. Without them, use gpukrige.simulate.")
    if samples.period:
        samples.check_plain("Simulation")
    if any(isinstance(own, Rank) for each in model.transforms if each for _, own in each.by_layer()):
        raise KrigingError(
            "Ranks are not Gaussian, so they cannot be simulated. Use the 'normal-score' transform."
        )
    outer = [] if samples.times is None else [Layers("time", samples.times)]
    with serial_blas():
        if model.space_time is not None:
            return Simulation(list(simulator.in_time(model, predictor)), draws)
        if model.variables:
            drawn = cosimulated(data.variables, model, simulator, spreads_in(predictor))
            return Simulation(
                list(drawn), draws, [*outer, Layers("variable", np.array(model.variables))], _OF_SEVERAL
            )
        if model.indicators is not None:
            if draws.offsets is not None:
                raise KrigingError(
                    "A block has no one class. Simulate smaller cells, and leave out the block."
                )
            drawn = classes_of(samples, model, simulator, fitted=not options.given.has_variogram)
            return Simulation(list(drawn), draws, outer, _class_attrs(model.indicators))
        domains, predictor = on_own_scales(samples, model, predictor, options)
        drawn = (
            (each.layer, each.stratum, simulator.realizations(each, model, predictor)) for each in domains
        )
        simulation = Simulation(list(drawn), draws, outer)
    return SharesOfASum(simulation, model.total) if model.total else simulation


def _class_attrs(indicators: Indicators) -> dict[str, object]:
    if indicators.kind == "threshold":
        counts = list(range(len(indicators) + 1))
        return {
            "long_name": "number of thresholds exceeded",
            "flag_values": counts,
            "thresholds": list(indicators.labels),
        }
    return {"long_name": "simulated class", "flag_values": list(indicators.labels)}

"""Several variables together. Their fields have the linear model of coregionalization, and each variable is
conditioned by cokriging from the samples of all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError
from gpukrige.model.coregionalization import flattened
from gpukrige.model.mean import Mean
from gpukrige.model.model import KRIGING, Model
from gpukrige.model.transforms.transform import Transform
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.simulation.domains import domains_of
from gpukrige.predictors.simulation.realizations import Realizations, Turn
from gpukrige.predictors.simulation.simulation import Drawn
from gpukrige.predictors.simulation.simulator import Simulator
from gpukrige.predictors.spreads import ErrorFactor
from gpukrige.predictors.systems import cokriged
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum


def cosimulated(
    variables: Sequence[Samples], model: Model, simulator: Simulator, spreads: Sequence[ErrorFactor]
) -> Iterator[tuple[int, Stratum | None, Drawn]]:
    """Each variable in each layer and stratum. The variables count fastest, and all share the spreads."""
    if model.collocated:
        raise KrigingError(
            "Collocated cokriging takes other data at each target, so it has no joint distribution to draw "
            "from. Give the rasters as drift."
        )
    on_scale, count, draws = model.on_kriged_scale(variables), len(variables), simulator.draws
    arrays = SampleArrays.of(on_scale, model.mean.drift)
    axes, tolerance = arrays.coords.shape[1], arrays.frame.tolerance
    whole = flattened(model.variograms.as_given, model.variables, axes, tolerance)
    alone = Model(KRIGING, Mean(), Variograms((model.variograms.direct[0],)))
    for domain in domains_of(on_scale[0], alone, None, simulator.device):
        fields = simulator.fields(whole, arrays.frame, domain.stratum, [simulator.signature(domain)] * count)
        for leader, transform in enumerate(model.transforms):
            order = np.r_[leader, np.delete(np.arange(count), leader)]
            led = _led_by(arrays.of_layers(slice(domain.layer, domain.layer + 1)), order, draws.conditional)
            layer = np.array([domain.layer % variables[leader].layer_count])
            back = (transform or Transform()).at(layer).by_layer()[0][1]
            systems = cokriged(led, model, simulator.device, np.eye(count)[order]).subproblems
            for each in (each for each in systems if each.stratum == domain.stratum):
                own = {"variables": order[led.variable[each.rows]], "scaled": bool(spreads)}
                turn = Turn(simulator.conditioned(each.interpolator, fields, **own), back)
                drawn = Realizations([turn], draws.count, draws.offsets, spreads=spreads)
                yield domain.layer * count + leader, domain.stratum, drawn


def _led_by(arrays: SampleArrays, order: Integers, with_others: bool) -> SampleArrays:
    """With the variables in another order. A covariate that the first lacks is no drift of its own."""
    variable = np.argsort(order)[arrays.variable]
    rows = np.argsort(variable, kind="stable")[: None if with_others else np.count_nonzero(variable == 0)]
    leading = arrays.external[variable == 0]
    lacking = np.flatnonzero(~leading.reshape(len(leading), -1).any(axis=0))
    return replace(
        arrays,
        coords=arrays.coords[rows],
        variable=variable[rows],
        values=arrays.values[rows],
        external=arrays.external[rows],
        diagonal=arrays.diagonal[rows],
        strata=None if arrays.strata is None else arrays.strata[rows],
        groups=None if arrays.groups is None else arrays.groups[rows],
        idle=tuple(lacking.tolist()),
    )

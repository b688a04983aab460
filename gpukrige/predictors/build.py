"""From samples and a model to their predictor. Nothing is chosen here."""

from collections.abc import Sequence
from dataclasses import replace

from gpukrige.engine.devices import Device
from gpukrige.engine.threads import serial_blas
from gpukrige.model.model import BASELINES, Model
from gpukrige.predictors.angles import Angles
from gpukrige.predictors.baselines import Interpolated
from gpukrige.predictors.collocated import Collocated
from gpukrige.predictors.hermite import HermiteSeries
from gpukrige.predictors.indicators import Probabilities
from gpukrige.predictors.local.cross_validation import CrossValidation
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.local.suspects import NO_SUSPECTS, Screened, suspects_in, without
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.pseudo_values import for_solvers
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.scales import BackTransform, ConstantSum, LayerSills, MeanRaster
from gpukrige.predictors.space_time import kriged_in_time
from gpukrige.predictors.systems import cokriged, kriged
from gpukrige.space.samples.samples import Samples


def build(variables: Sequence[Samples], model: Model, device: Device) -> Predictor:
    """The first of the `variables` is the one that is predicted."""
    if model.method in BASELINES:
        return Interpolated(variables[0], model)
    if model.terms:
        return HermiteSeries.of(variables[0], model, device)
    if model.indicators is not None:
        indicators = kriged(model.indicators.stack(variables[0]), model, device)
        return Probabilities(indicators, model.indicators, variables[0].times)
    on_scale = for_solvers(variables, model, device)
    if model.local is None:
        predictor = _stationary(on_scale, model, device)
    else:
        validation = CrossValidation.of(on_scale[0], model, model.local.spacing, device)
        with serial_blas():
            predictor = _local(variables[0], validation)
    if model.mean.raster:
        predictor = MeanRaster(predictor)
    if model.sills and on_scale[0].error_variance is None:
        predictor = LayerSills(predictor, model.sills)
    if model.period:
        return Angles.of(predictor, variables[0])
    predictor = predictor if model.transform is None else BackTransform(predictor, model.transform)
    return ConstantSum(predictor, model.total) if model.total else predictor


def _local(samples: Samples, validation: CrossValidation) -> Predictor:
    """The `validation` has the same samples on the kriged scale."""
    model, device = validation.model, validation.device
    suspects = suspects_in(validation.of_every_layer(), samples) if model.screens else NO_SUSPECTS
    if len(suspects):
        validation = replace(validation, samples=without(validation.samples, suspects))
    mixture = LocalMixture.of(kriged(validation.samples, model, device), validation)
    return Screened(mixture, suspects) if len(suspects) else mixture


def _stationary(variables: list[Samples], model: Model, device: Device) -> Predictor:
    if model.space_time is not None:
        return kriged_in_time(variables[0], model, device)
    if model.collocated:
        return Collocated.of(variables, model, device)
    if model.variables:
        return cokriged(SampleArrays.of(variables, model.mean.drift), model, device)
    return kriged(variables[0], model, device)

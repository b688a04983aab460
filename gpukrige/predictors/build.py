"""From samples and a model to their predictor. Nothing is chosen here."""

from collections.abc import Sequence
from dataclasses import replace

from gpukrige.engine.devices import Device
from gpukrige.engine.threads import serial_blas
from gpukrige.model.local import Spacing
from gpukrige.model.mean import Mean
from gpukrige.model.model import BASELINES, KRIGING, Model
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.angles import Angles
from gpukrige.predictors.baselines import Interpolated
from gpukrige.predictors.collocated import Collocated
from gpukrige.predictors.hermite import HermiteSeries
from gpukrige.predictors.indicators import Probabilities
from gpukrige.predictors.local.cross_validation import CrossValidation
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.local.refined import Refined
from gpukrige.predictors.local.suspects import NO_SUSPECTS, Screened, detached, suspects_in, without
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.pseudo_values import for_solvers
from gpukrige.predictors.regression.regression import Regressed, Regression, regressed
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.scales import BackTransform, ConstantSum, LayerSills, MeanRaster
from gpukrige.predictors.space_time import kriged_in_time
from gpukrige.predictors.spreads import LocalSpread
from gpukrige.predictors.systems import cokriged, kriged
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.space_time.records import Records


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
    if model.method != KRIGING:
        predictor = _stationary(on_scale, model, device)
        if model.local is not None:
            with serial_blas():
                local = LocalMixture.of(
                    predictor, own_errors(on_scale[0], model, model.local.spacing, device)
                )
            predictor = LocalSpread(predictor, local, on_scale[0].frame.axes)
    elif model.local is None:
        predictor = _with_sills(kriged(on_scale[0], model, device), on_scale[0], model)
    else:
        with serial_blas():
            predictor = _local(variables[0], on_scale[0], model, device)
    if model.mean.raster:
        predictor = MeanRaster(predictor)
    if model.period:
        return Angles.of(predictor, variables[0])
    predictor = predictor if model.transform is None else BackTransform(predictor, model.transform)
    return ConstantSum(predictor, model.total) if model.total else predictor


def _local(samples: Samples, on_scale: Samples, model: Model, device: Device) -> Predictor:
    assert model.local is not None
    doubted = detached(samples) if model.screens and model.mean.effects else NO_SUSPECTS
    regression, left = regressed(on_scale, model)
    if len(doubted):  # They must not bend an effect until it explains them.
        left = Regression.of(without(on_scale, doubted), model).residuals(on_scale)
    validation = CrossValidation.of(left, model, model.local.spacing, device)
    suspects = suspects_in(validation.of_every_layer(), samples) if model.screens else NO_SUSPECTS
    if len(suspects) or len(doubted):
        regression, left = regressed(without(on_scale, suspects), model)
        validation = replace(validation, samples=left)
    predictor: Predictor = LocalMixture.of(kriged(left, model, device), validation)
    predictor = _with_sills(Screened(predictor, suspects) if len(suspects) else predictor, left, model)
    if samples.relief is not None:
        predictor = Refined(predictor, samples.coords)
    return predictor if regression is None else Regressed(predictor, regression)


def _with_sills(predictor: Predictor, samples: Samples, model: Model) -> Predictor:
    return LayerSills(predictor, model.sills) if model.sills and samples.error_variance is None else predictor


def _stationary(variables: list[Samples], model: Model, device: Device) -> Predictor:
    if model.space_time is not None:
        return kriged_in_time(variables[0], model, device)
    if model.collocated:
        return Collocated.of(variables, model, device)
    return cokriged(SampleArrays.of(variables, model.mean.drift), model, device)


def own_errors(samples: Samples, model: Model, spacing: Spacing, device: Device) -> CrossValidation:
    """For cokriging, those of the predicted variable alone. For space and time, those of separate maps."""
    variograms = Variograms(tuple(model.variograms.direct[:1]))
    alone = Model(KRIGING, Mean(model.mean.trend), variograms, sills=model.sills, local=model.local)
    stack = samples if model.space_time is None else Records(samples).as_stack()
    return CrossValidation.of(stack, alone, spacing, device)

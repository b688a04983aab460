"""`fit` makes, in their order, whichever choices the options leave open. It serves every method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats, positive
from gpukrige.engine.devices import Device
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.fitting.coregionalization import choose_coregionalization
from gpukrige.fitting.effects import choose_effects, ranking, sketch_effects
from gpukrige.fitting.kinds import for_its_kind, within_bounds
from gpukrige.fitting.local import FEWEST, corrected, fit_local, spread_of
from gpukrige.fitting.neighborhood import choose_neighborhood, neighborhood_text
from gpukrige.fitting.options import Options
from gpukrige.fitting.sills import layer_sills, with_sills_of_small_strata
from gpukrige.fitting.space_time import (
    choose_space_time,
    choose_transform_in_time,
    daily_variogram,
    time_sills,
)
from gpukrige.fitting.stored import taken_from
from gpukrige.fitting.transform import ChosenTransform, choose_transform
from gpukrige.fitting.variogram import Choice, choose_for_indicators, choose_for_scores, choose_variograms
from gpukrige.model.json_form import model_json
from gpukrige.model.likelihoods import completed
from gpukrige.model.local import LocalModel, Spacing, Spread
from gpukrige.model.model import BASELINES, COKRIGING, DISJUNCTIVE, INDICATOR, KRIGING, SPACE_TIME, Model
from gpukrige.model.transforms.catalog import AUTO, TABLES, fit_transform, parsed, values_of
from gpukrige.model.transforms.declustering import cell_weights
from gpukrige.model.transforms.transform import Transform
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.build import own_errors
from gpukrige.predictors.local.cross_validation import CrossValidation
from gpukrige.predictors.local.hold_out import spacing_of
from gpukrige.predictors.pseudo_values import for_solvers
from gpukrige.predictors.regression.regression import regressed
from gpukrige.space.crs import crs_wkt
from gpukrige.space.samples.samples import Samples
from gpukrige.stages import stage
from gpukrige.variogram.fit.diagnosis import NO_STRUCTURE, outlier_warning
from gpukrige.variogram.fit.selection import Effort
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.space_time.records import Records

_TURNS = 3
_BLUNDERS = 5  # more gross outliers than this are a tail, which an automatic transform takes care of


def fit(variables: Sequence[Samples], options: Options) -> Model:
    """The first of the `variables` is the one that is to be predicted."""
    samples = variables[0]
    origin = options.digest(variables)
    model = replace(options.given, ndim=samples.ndim, crs=crs_wkt(samples.crs), origin=origin)
    model, options = for_its_kind(variables, model, options)
    if options.stored is not None:
        model, options = taken_from(options.stored, model, options, samples)
    _check_variograms(model, samples)
    if options.local and samples.values is None:
        raise KrigingError("A layout without values has no errors for a local model. Leave out local.")
    spacing = spacing_of(samples.points) if options.local else None

    with serial_blas(), stage("choosing the model"):
        rough = sketch_effects(samples, model) if model.mean.covariates and not model.has_variogram else None
        model, sketch = with_transforms(list(map(completed, variables)), model, options, spacing, rough)
        model = within_bounds(variables, model)
        is_open = not model.has_variogram and model.method not in BASELINES
        kriged = for_solvers(variables, model, options.device) if is_open or options.local else []
        leverage = 0.0
        if rough is not None:
            model, kriged[0], leverage = _with_effects(kriged[0], model, rough)
        if is_open and samples.is_indirect:
            kriged, sketch = [_settled(samples, kriged[0], model, options.device)], None
        if is_open:
            with stage("fitting its variogram"):
                model = _with_variograms(kriged, model, options, sketch, samples)
        if is_open and model.method in (KRIGING, SPACE_TIME):
            model = _with_own_sills(kriged[0], model, options.device)
        if spacing is not None and model.method != KRIGING:
            model = _with_local_spread(kriged[0], model, options.device)
        elif spacing is not None:
            with stage("fitting its local part"):
                validation = CrossValidation.of(kriged[0], model, spacing, options.device)
                validation, correction = corrected(validation) if is_open else (validation, "")
                model, reason = fit_local(validation, leverage, chooses_tails=options.chooses_transform)
            model = _explained(model, f"{correction}\n{reason}".strip())
    if is_open:
        notice(f"Chose the variogram {model.variogram_text(4)}")

    neighborhood = options.neighborhood or choose_neighborhood(variables)
    if options.neighborhood is None:
        notice(f"Chose the neighbourhood: {neighborhood_text(neighborhood)}")
    model = replace(model, neighborhood=neighborhood)
    is_a_mixture = options.stored is not None and model_json(model) != model_json(options.stored)
    return replace(model, origin="") if is_a_mixture else model


def _with_effects(samples: Samples, model: Model, rough: Model) -> tuple[Model, Samples, float]:
    """The model, what its covariates leave of the samples, and the regression's leverage."""
    with stage("weighing the covariates"):
        rough = choose_effects(samples, rough)
        regression, left = regressed(samples, rough)
    model = _explained(replace(model, mean=rough.mean), ranking(regression, samples, rough))
    return model, left, 0.0 if regression is None else regression.leverage


def _with_own_sills(samples: Samples, model: Model, device: Device) -> Model:
    if model.space_time is None:
        model = with_sills_of_small_strata(samples, model, device)
    if not (sills := (layer_sills if model.space_time is None else time_sills)(samples, model, device)):
        return model
    reason = f"Each layer has its own sill: {min(sills):.3g} to {max(sills):.3g} times this."
    return _explained(replace(model, sills=sills), reason)


def _with_local_spread(samples: Samples, model: Model, device: Device) -> Model:
    """Cokriging and space-time kriging have no variations, which would not keep their models valid."""
    places = samples
    if model.space_time is not None:
        if (daily := daily_variogram(Records(samples), model)) is None:
            raise KrigingError(
                "A local model needs stations with records at the same times. Leave out local."
            )
        model, places = replace(model, variograms=Variograms((daily,))), Records(samples).as_stack()
    validation = own_errors(samples, model, spacing_of(places.points), device)
    spread = spread_of(validation, ()) if validation.count >= FEWEST else Spread(0.0, ())
    reason = (
        "The standard error follows the errors nearby."
        if spread.slopes
        else "The errors are alike everywhere."
    )
    return _explained(replace(model, local=LocalModel(validation.spacing, (), spread)), reason)


def _settled(samples: Samples, pseudo: Samples, model: Model, device: Device) -> Samples:
    """Pseudo-values depend on the variogram, and that is fitted to them. So the two take turns."""
    if samples.censored is not None and samples.layer_count > 1:
        # The likelihood has one error variance for all of a station's layers, which suits no limit.
        return model.on_kriged_scale([completed(samples)])[0]
    choice = None
    for _ in range(_TURNS):
        choice = choose_variograms(pseudo, model, choice, Effort(sketch=True, tames=False))
        (pseudo,) = for_solvers([samples], choice.model, device)
    return pseudo


def _explained(model: Model, reason: str) -> Model:
    return replace(model, reasons=reason if model.reasons is None else f"{model.reasons}\n\n{reason}")


def _check_variograms(model: Model, samples: Samples) -> None:
    spherical, simple = samples.frame.is_curved, model.mean.known is not None
    for variogram in model.variograms.direct if model.space_time is None else [model.space_time]:
        variogram.check_space(samples.ndim, spherical=spherical)
        if isinstance(variogram, Variogram):
            variogram.check_direct()
            if variogram.sill == 0 and samples.error_variance is None:
                raise KrigingError(
                    f"The model {variogram} has no variance. Give a structure a psill above 0."
                )
        if simple and np.isinf(variogram.sill):
            raise KrigingError(f"Simple kriging needs a sill, and {variogram} has none. Leave out the mean.")


def with_transforms(
    variables: Sequence[Samples],
    model: Model,
    options: Options,
    spacing: Spacing | None = None,
    rough: Model | None = None,
) -> tuple[Model, Choice | None]:
    """Each variable gets its own. An automatic one of kriging leaves a sketch of the variograms."""
    families = [None if name is None else parsed(name)[0] for name in options.transforms]
    weights = declustering(variables[0], options.decluster, has_table=families[0] in TABLES)
    transforms, sketch = list(model.transforms), None
    for number, (samples, name) in enumerate(zip(variables, options.transforms, strict=True)):
        label = model.variables[number] if model.variables else None
        if name is None:
            continue
        if families[number] != AUTO:
            transforms[number] = _named_transform(name, samples, weights, label)
            continue
        chosen = _automatic_transform(samples, model, options, spacing, rough)
        notice(f"Chose the transform{'' if label is None else f' of {label}'}: {chosen.name}")
        transforms[number] = chosen.transform
        if label is None:
            model, sketch = _explained(model, chosen.reason), chosen.sketch
    return replace(model, transforms=tuple(transforms)), sketch


def _named_transform(name: str, samples: Samples, weights: Floats | None, label: str | None) -> Transform:
    try:
        return fit_transform(name, samples, weights)
    except KrigingError as error:
        if label is None:
            raise
        raise KrigingError(f"{label}: {error} A dict gives each variable its own transform.") from error


def _automatic_transform(
    samples: Samples, model: Model, options: Options, spacing: Spacing | None, rough: Model | None
) -> ChosenTransform:
    values_of(samples)
    if model.method == SPACE_TIME:
        with stage("comparing transforms"):
            return choose_transform_in_time(samples, model, options.device)
    if model.variables:  # Each is judged as if it were kriged alone, with the drift that it has.
        drift = tuple(name for name in model.mean.drift if np.ptp(samples.covariates[name]))
        model = Model(KRIGING, replace(model.mean, drift=drift, known=None))
    spacing = spacing or spacing_of(samples.points)
    with stage("comparing transforms"):
        return choose_transform(samples, model, spacing, options.device, local=options.local, rough=rough)


def declustering(samples: Samples, decluster: bool | float, *, has_table: bool) -> Floats | None:
    if decluster is False or decluster is np.False_:
        return None
    size = None if decluster is True or decluster is np.True_ else positive(decluster, "decluster")
    if not has_table:
        raise KrigingError(
            "Declustering weights the table of 'normal-score' or 'rank'. Give one of those transforms, or "
            "leave out decluster; kriging itself already gives a cluster little weight."
        )
    return cell_weights(samples.points, size)


def _with_variograms(
    kriged: Sequence[Samples], model: Model, options: Options, sketch: Choice | None, samples: Samples
) -> Model:
    if model.method == COKRIGING:
        choice = choose_coregionalization(kriged, model, options.device)
    elif model.method == SPACE_TIME:
        choice = choose_space_time(kriged[0], model, options.family, options.device)
    elif model.method == INDICATOR:
        choice = choose_for_indicators(kriged[0], model)
    elif model.method == DISJUNCTIVE:
        choice = choose_for_scores(kriged[0], model)
    else:
        effort = Effort(tames=not samples.is_indirect, hedges=options.local)
        choice = choose_variograms(kriged[0], model, sketch, effort)
    _check_variograms(choice.model, samples)

    # With an automatic transform, doubts that only a modeller could act on stay in the explanation.
    automatic, outliers = options.chooses_transform, (sketch or choice).outliers
    for doubt in choice.doubts:
        if not automatic or NO_STRUCTURE in doubt:
            warn(doubt)
    model = _explained(choice.model, choice.explanation)
    if outliers and samples.kind is None and (not automatic or len(outliers) <= _BLUNDERS):
        doubt = outlier_warning(outliers, samples, transformed=model.transform is not None)
        if model.screens:
            return replace(model, doubt=doubt)
        warn(doubt)
    return model

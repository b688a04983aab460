"""What the kind of the measurements settles of a model, before anything is chosen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpukrige.errors import KrigingError
from gpukrige.fitting.limits import constant_sum, limits_of
from gpukrige.fitting.options import Options
from gpukrige.fitting.transform import within
from gpukrige.model.likelihoods import link_of
from gpukrige.model.model import BASELINES, INDICATOR, KRIGING, Model
from gpukrige.model.transforms.curve import Curve
from gpukrige.space.samples.samples import Samples

_REASONS = {
    "censored": "Limits count as what they are: each becomes a pseudo-value with an error variance.",
    "exposure": "The counts are Poisson, and the variogram is that of the logarithm of their rate.",
    "trials": "The counts are binomial, and the variogram is that of the logit of their proportion.",
    "period": "The values are angles, and are kriged as vectors.",
}


def for_its_kind(variables: Sequence[Samples], model: Model, options: Options) -> tuple[Model, Options]:
    """The model with what is settled, and the options that are then left."""
    samples, kind = variables[0], variables[0].kind
    if model.method != KRIGING:
        for each in variables:
            each.check_plain(model.method.capitalize())
    if kind is None:
        has_parts = model.method == KRIGING and options.chooses_transform and samples.values is not None
        return replace(model, total=constant_sum(samples) if has_parts else 0.0), options
    # Held-out errors of pseudo-values say little of a local spread.
    model, left = (
        replace(model, reasons=_REASONS[kind], screens=False),
        replace(options, local=options.local and kind == "period"),
    )
    if kind == "censored":
        if np.all((samples.censored != 0) | np.isnan(np.asarray(samples.values))):
            raise KrigingError(
                "Every value is only a limit, so there is nothing to map. Give some that are exact."
            )
        return model, left
    if options.transforms[0] is not None and not options.chooses_transform:
        raise KrigingError(f"Samples with {kind} have a scale of their own. Leave out the transform.")
    left = replace(left, transforms=(None,))
    if kind != "period":
        return replace(model, transforms=(link_of(samples),)), left
    if model.mean.known is not None or model.variograms.by == "layer":
        raise KrigingError("Angles take no known mean, and no variogram for each layer. Leave those out.")
    return replace(model, period=samples.period or 0.0), left


def within_bounds(variables: Sequence[Samples], model: Model) -> Model:
    """With a way back that keeps to the bounds that were given, if it has none yet."""
    samples, (transform, *others) = variables[0], model.transforms
    if (
        samples.bounds in (None, (None, None))
        or samples.values is None
        or model.method in (*BASELINES, INDICATOR)
    ):
        return model
    limits = limits_of(samples)
    if transform is None:
        return replace(model, transforms=(within(limits, samples), *others))
    for _, each in transform.by_layer():
        with np.errstate(all="ignore"):
            low, high = each.back(np.array([-1e30, 1e30]))
        if low < limits.low - _slack(low) or high > limits.high + _slack(high):
            source = "The stored choices" if isinstance(each, Curve) else "That transform"
            raise KrigingError(
                f"{source} can give values from {low:.6g} to {high:.6g}, beyond the bounds. Use the "
                "transform 'auto' or 'normal-score', chosen for these samples."
            )
    return model


def _slack(end: float) -> float:
    """For rounding."""
    return 1e-9 * (1 + abs(end)) if np.isfinite(end) else 0.0

"""The coregionalization that is used when the user names none.

Three are fitted: one shape that all variables share; each variable's own structures, nested; and the
variables unrelated, which is kriging alone. Links must lower the BIC. Of the models that remain, the one
that best predicts held-out samples of the first variable wins, so the densest variable does not decide.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.devices import Device
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.threads import serial_blas
from gpukrige.fitting.variogram import Choice, select
from gpukrige.model.coregionalization import Coregionalization
from gpukrige.model.model import Model
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.systems import cokriged
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.empirical.observations import Observations, observe_together
from gpukrige.variogram.fit.candidates import Candidate, descend
from gpukrige.variogram.fit.constraints import AXES, MAX_NESTED, ShapeSpec
from gpukrige.variogram.fit.family import Family, ParameterKey
from gpukrige.variogram.fit.likelihood import Likelihood
from gpukrige.variogram.fit.selection import Selection, is_flat
from gpukrige.variogram.model.shapes import Nugget

SHARED = "one shared shape"
NESTED = "each variable's own structures, nested"
UNRELATED = "unrelated variables"
_PAIRS = 300_000
_MOST_TO_NEST = 5  # variables; the links of more would take too long to fit
_ALL_SAMPLES = 600
_NEAREST = 24
_HELD = 2000
_MOST_LAYERS = 16
_MARGIN = 0.02  # of the RMSE, by which a later candidate must beat an earlier one


def choose_coregionalization(variables: Sequence[Samples], model: Model, device: Device) -> Choice:
    """One for all strata. A variable that does not vary is linked to no other."""
    variables = [samples.changed(strata=None) for samples in variables]
    observed = observe_together(variables, trend=model.mean.trend, drift=model.mean.drift)
    data = dict(zip(model.variables, observed, strict=True))
    own = {name: select([each]) for name, each in data.items()}
    unrelated: Coregionalization = {
        (a, b): own[a].model() if a == b else Nugget(psill=0.0)
        for a, b in combinations_with_replacement(data, 2)
    }
    varying = [name for name in data if not is_flat(data[name])]
    first = next(iter(data))
    if len(varying) < 2 or first not in varying:
        choice = Choice.of(model, Variograms.of_pairs(unrelated), {None: own[first]})
        return replace(choice, verdict=choice.explanation)

    shared = select([data[name] for name in varying])
    with serial_blas():
        fits = _supported([data[name] for name in varying], shared, [own[name] for name in varying])
    candidates = {label: unrelated | fit.models(varying) for label, fit in fits.items()}
    candidates[UNRELATED] = unrelated
    errors = {label: _rmse(variables, model, each, device.on_host()) for label, each in candidates.items()}
    best = next(iter(errors))
    for label, error in errors.items():
        if error < (1 - _MARGIN) * errors[best]:
            best = label

    lines = [f"{error:12.4g}  {label}" for label, error in errors.items()]
    if not fits:
        lines.append("No link between the variables lowers the BIC.")
    selection = shared if best == SHARED else own[first]
    choice = Choice.of(model, Variograms.of_pairs(candidates[best]), {None: selection})
    heading = f"{'RMSE':>12}  of held-out samples of {first}, with"
    verdict = "\n".join([heading, *lines, f"Chose {best}."])
    return replace(choice, explanation=f"{choice.explanation}\n\n{verdict}", verdict=verdict)


def _supported(
    variables: Sequence[Observations], shared: Selection, own: Sequence[Selection]
) -> dict[str, Selection]:
    """The shared and the nested fit, each if its links lower the BIC."""
    likelihood = Likelihood(variables, _PAIRS)
    fits = {SHARED: shared}
    if len(variables) <= _MOST_TO_NEST and (nested := _nested(likelihood, own)) is not None:
        fits[NESTED] = Selection([nested], "")
    return {label: fit for label, fit in fits.items() if _links_pay(likelihood, fit.candidates[0])}


def _links_pay(likelihood: Likelihood, candidate: Candidate) -> bool:
    """A pair of variables counts as one parameter, since its links in all structures tell one story."""
    family = candidate.family
    apart = {key: 0.0 if key.name == "link" else value for key, value in candidate.settings.items()}
    linked, unlinked = (likelihood.score(family, each) for each in (candidate.vector, family.encode(apart)))
    if linked is None or unlinked is None:
        return linked is not None
    pairs = len(family.summary.variances) - 1
    return likelihood.criterion(linked.rescaled, pairs) < unlinked.rescaled


def _nested(likelihood: Likelihood, own: Sequence[Selection]) -> Candidate | None:
    """All sills and links are fitted, with each structure's range and axes held as its variable has them."""
    nest: list[ShapeSpec] = []
    limits: dict[tuple[str, int | None], tuple[float, float]] = {}
    variances = likelihood.summary.variances
    start = {}
    for variable, selection in enumerate(own):
        alone = selection.candidates[0]
        nugget = max(selection.model().nugget, 1e-6 * variances[variable])
        start[ParameterKey(0, "psill", (variable,))] = nugget
        for shape, structure in zip(alone.family.nest, alone.structures, strict=True):
            if len(nest) == MAX_NESTED:
                break
            nest.append(shape)
            for name in ("range", *(AXES if alone.family.axes else ())):
                limits[name, len(nest)] = (getattr(structure, name),) * 2
            for other, variance in enumerate(variances):
                psill = structure.psill if other == variable else 0.05 * variance
                start[ParameterKey(len(nest), "psill", (other,))] = psill
    if len(nest) < 2:
        return None
    family = Family(tuple(nest), (), likelihood.summary, limits)
    fitted = descend(likelihood, family, family.encode(start), rough=True)
    return fitted if np.isfinite(fitted.value) else None


def _rmse(variables: Sequence[Samples], model: Model, models: Coregionalization, device: Device) -> float:
    """Of the first variable's samples, left out one by one."""
    arrays = SampleArrays.of(variables, model.mean.drift)
    arrays = arrays.of_layers(slice(None, None, arrays.values.shape[1] // _MOST_LAYERS + 1))
    search = Neighborhood(None if len(arrays.coords) <= _ALL_SAMPLES else _NEAREST)
    plain = Model(model.method, replace(model.mean, known=None), Variograms.of_pairs(models))
    plain = replace(plain, neighborhood=search, variables=model.variables)
    rows = np.flatnonzero(arrays.variable == 0)
    with serial_blas():
        folds = np.where(rows % (len(rows) // _HELD + 1) == 0, rows, -1)
        held = cokriged(arrays, plain, device).hold_out(folds)
    errors: Floats = (held.prediction - arrays.values[rows].T).ravel()
    errors = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.inf

"""What is simulated apart from all else: one layer of one stratum."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.devices import Device
from gpukrige.model.mean import KnownMeans, Mean
from gpukrige.model.model import KRIGING, Model
from gpukrige.model.posterior import ModelDoubt
from gpukrige.model.transforms.transform import Transform
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.local.suspects import Screened, without
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.pseudo_values import for_solvers
from gpukrige.predictors.regression.regression import Regressed
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum, stratum_codes


@dataclass(frozen=True, eq=False)
class Domain:
    layer: int
    stratum: Stratum | None
    rows: Integers
    """Those of its samples among all."""
    samples: Samples
    """On the kriged scale, and minus the `added` mean. A censored one holds its limit."""
    added: Floats
    """What a mean raster and the effects of covariates give at the samples."""
    model: Model
    """Of those samples: one variogram with the layer's sill in it, and no transform."""
    transform: Transform
    """The way back."""
    measured: Floats
    """The samples in their own units."""
    label: object
    """That of the layer, or else the name of the values."""
    stream: tuple[int, ...] = ()
    """It tells apart several fields of one domain."""
    size: float = 1.0
    """The factor on its fields."""
    posteriors: tuple[ModelDoubt, ...] = ()
    """If the model is in doubt. The realizations take turns with them."""


def domains_of(
    samples: Samples, model: Model, predictor: Predictor | None, device: Device
) -> Iterator[Domain]:
    """`predictor` is what `build` has made of the samples and the model."""
    whole = replace(model, mean=replace(model.mean, raster=False))
    is_counted = samples.is_indirect and samples.censored is None
    (scaled,) = for_solvers([samples], model, device) if is_counted else whole.on_kriged_scale([samples])
    added = np.zeros(samples.columns.shape)
    if model.mean.raster:
        added += samples.covariates["mean"].T
        scaled = scaled if is_counted else with_columns(scaled, scaled.columns - added)
    if predictor and (regressed := predictor.find(Regressed)) is not None:
        left = regressed.regression.residuals(scaled)
        added, scaled = scaled.columns - left.columns, with_columns(scaled, left.columns)
    if predictor and (screened := predictor.find(Screened)) is not None:
        scaled = without(scaled, screened.suspects)
    codes, strata = (0, [None]) if samples.strata is None else stratum_codes(samples.strata)
    for layer, column in enumerate(scaled.columns):
        one, label = np.array([layer]), samples.name if samples.times is None else samples.times[layer]
        transform = (model.transform or Transform()).at(one).by_layer()[0][1]
        for code, stratum in enumerate(strata):
            if len(rows := np.flatnonzero(~np.isnan(column) & (codes == code))):
                own = (scaled if scaled.times is None else scaled.of_layers(one)).part(rows)
                own_model = _model_of(model, layer, stratum)
                yield Domain(
                    layer,
                    stratum,
                    rows,
                    own.changed(strata=None),
                    added[layer, rows],
                    own_model,
                    transform,
                    samples.columns[layer, rows],
                    label,
                )


def with_columns(samples: Samples, columns: Floats) -> Samples:
    return samples.changed(values=columns.T.reshape(np.asarray(samples.values).shape))


def with_sides(samples: Samples, sides: Floats) -> Samples:
    """One layer, censored where those are not 0."""
    censored = sides.astype(np.int8).reshape(np.asarray(samples.values).shape)
    return samples.changed(censored=censored if censored.any() else None)


def _model_of(model: Model, layer: int, stratum: Stratum | None) -> Model:
    variogram = model.variograms.of(stratum, layer) * (model.sills[layer] if model.sills else 1.0)
    means = model.known_means(stratum)
    known: KnownMeans | None = None if means is None else {None: (float(means[0, layer % means.shape[1]]),)}
    mean = Mean(model.mean.trend, model.mean.drift, known)
    return Model(KRIGING, mean, Variograms((variogram,)), neighborhood=model.neighborhood)

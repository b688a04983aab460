"""Values for samples that are only known to lie beyond a limit: non-detects, dry gauges, and classes.

Expectation propagation gives all of them one Gaussian distribution. A draw from that is moved, sample by
sample, to the same quantile of what its limit really leaves. So no draw is on the wrong side, and no Markov
chain has to mix.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from gpukrige.checks import Floats, Integers
from gpukrige.engine.derived import Recent
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query
from gpukrige.model.model import Model
from gpukrige.predictors.local.hold_out import held_out_neighborhood
from gpukrige.predictors.pseudo_values import for_solvers, from_the_others
from gpukrige.predictors.simulation.conditioned import Conditioned
from gpukrige.predictors.simulation.random_field import RandomFields
from gpukrige.predictors.systems import kriged
from gpukrige.space.samples.samples import Samples

_STREAM = 2**32 - 1
_FARTHEST = 6.0  # standard deviations


@dataclass(frozen=True, eq=False)
class BeyondLimits:
    """The samples that have one, with the mean and the deviation that the others give them."""

    pseudo: Samples
    """All samples, as the solvers take them."""
    rows: Integers
    limits: Floats
    sides: Floats
    mean: Floats
    deviation: Floats

    @classmethod
    def of(cls, samples: Samples, model: Model, device: Device) -> "BeyondLimits":
        """For one censored layer without gaps, and a model without a transform."""
        assert samples.censored is not None
        (pseudo,), sides = for_solvers([samples], model, device), samples.censored.ravel()
        rows, limits = np.flatnonzero(sides), samples.columns[0]
        mean, variance = (each[0, rows] for each in from_the_others(pseudo, sides != 0, model, device))
        deviation = np.sqrt(np.where(variance > 0, variance, model.variograms.each[0].sill))
        return cls(
            pseudo, rows, limits[rows], sides[rows], np.where(variance > 0, mean, limits[rows]), deviation
        )

    def excess(self, deviates: Floats) -> Floats:
        """How far each lies beyond its limit, with its side's sign, at the quantiles of Gaussian deviates."""
        room = special.log_ndtr(self.sides * (self.mean - self.limits) / self.deviation)
        levels = special.log_ndtr(-self.sides * np.clip(deviates, -_FARTHEST, _FARTHEST))
        beyond = self.sides * (self.mean - self.limits) - self.deviation * special.ndtri_exp(room + levels)
        return self.sides * np.maximum(beyond, 1e-6 * self.deviation)


@dataclass(frozen=True, eq=False)
class Truncated:
    limits: BeyondLimits
    gaussian: Conditioned

    @classmethod
    def of(cls, samples: Samples, model: Model, fields: RandomFields, device: Device) -> "Truncated":
        limits, host = BeyondLimits.of(samples, model, device), device.on_host()
        nearest = partial(held_out_neighborhood, len(samples))
        kriger = kriged(limits.pseudo, model, host, nearest).only
        own = replace(fields, stream=(*fields.stream, _STREAM))
        return cls(limits, Conditioned(kriger, own, host, batches=Recent(0)))

    def excess(self, realizations: Integers) -> Floats:
        """(n, realizations), and 0 at the exact samples."""
        assert isinstance(self.gaussian.centre, Kriger)
        limits, system = self.limits, self.gaussian.centre.system
        rows = limits.rows
        query = Query(system.coords[rows].T, system.external[rows].T if system.external.size else None)
        drawn = self.gaussian.solve(query, realizations).prediction
        share = limits.deviation**2 / (limits.deviation**2 + system.diagonal[rows])
        mean = limits.mean + share * (limits.pseudo.columns[0, rows] - limits.mean)
        deviates = np.nan_to_num(drawn - mean) / (np.sqrt(share * system.diagonal[rows]) + 1e-300)
        excess = np.zeros((len(system.coords), len(realizations)))
        excess[rows] = limits.excess(deviates).T
        return excess

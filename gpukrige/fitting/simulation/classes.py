"""From indicator kriging to the proportions and the fields of its classes.

The most continuous class takes the first turn, and the classes of thresholds take theirs in order.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Query
from gpukrige.fitting.simulation.latent import Latent, latent_for
from gpukrige.model.indicators import Indicators
from gpukrige.model.mean import Mean
from gpukrige.model.model import KRIGING, Model
from gpukrige.model.transforms.declustering import cell_weights
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.local.hold_out import spacing_of
from gpukrige.predictors.simulation.classes import Classes, Proportions
from gpukrige.predictors.simulation.conditioned import Conditioned
from gpukrige.predictors.simulation.domains import Domain, domains_of, with_columns, with_sides
from gpukrige.predictors.simulation.simulation import Drawn
from gpukrige.predictors.simulation.simulator import Simulator
from gpukrige.predictors.systems import kriged
from gpukrige.predictors.trend_surface import TrendSurface
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.shapes import Nugget

_RAREST = 1e-6  # the least share of a class that has samples


def classes_of(
    samples: Samples, model: Model, simulator: Simulator, *, fitted: bool
) -> Iterator[tuple[int, Stratum | None, Drawn]]:
    """Those of each layer and stratum. The sill of a variogram that was not `fitted` counts for nothing."""
    assert model.indicators is not None
    mean, variograms = replace(model.mean, known=None), Variograms((Nugget(psill=1),))
    plain = Model(KRIGING, mean, variograms, neighborhood=Neighborhood(1))
    for domain in domains_of(samples, plain, None, simulator.device):
        yield (
            domain.layer,
            domain.stratum,
            SampledClasses(domain, model, model.indicators, simulator, fitted).classes(),
        )


@dataclass(frozen=True, eq=False)
class SampledClasses:
    """Thresholds have one class more than they are, and a sample's class is the number that it exceeds."""

    domain: Domain
    model: Model
    indicators: Indicators
    simulator: Simulator
    fitted: bool

    @property
    def ordered(self) -> bool:
        return self.indicators.kind == "threshold"

    @cached_property
    def members(self) -> Floats:
        """(classes, n)"""
        observed = self.indicators.observed(self.domain.samples)
        if not self.ordered:
            return observed
        return 1.0 * (observed.sum(axis=0) == np.arange(len(observed) + 1)[:, None])

    @cached_property
    def shares(self) -> Floats:
        """The known ones, or else those of the declustered samples."""
        if (known := self.model.known_means(self.domain.stratum)) is None:
            shares = self.members @ cell_weights(self.domain.samples.points)
        else:
            chances = np.resize(known[0], len(self.indicators))
            shares = -np.diff(np.r_[1.0, chances, 0.0]) if self.ordered else chances
        shares = np.maximum(shares, _RAREST * self.members.any(axis=1))
        return shares / shares.sum()

    def chance(self, number: int) -> float:
        """That of an indicator."""
        return float(self.shares[number + 1 :].sum() if self.ordered else self.shares[number])

    def variogram(self, number: int) -> Variogram:
        own, chance = self.model.variograms.of(self.domain.stratum, number), self.chance(number)
        return own if self.fitted or np.isinf(own.sill) else own * (chance * (1 - chance) / own.sill)

    def order(self) -> Integers:
        """The classes that occur, in their turns."""
        present = np.flatnonzero(self.shares)
        if self.ordered or len(present) == 1:
            return present
        lag = spacing_of(self.domain.samples.points).lag or 1.0
        roughness = [
            self.variogram(k)(lag) / (self.chance(k) * (1 - self.chance(k))) for k in present.tolist()
        ]
        return present[np.argsort(np.round(roughness, 9), kind="stable")]

    def proportions(self, order: Integers) -> tuple[Proportions, Floats]:
        """With their thresholds (classes − 1, n) at the samples."""
        samples, mean = self.domain.samples, self.model.mean
        covariates = {name: each.ravel() for name, each in samples.covariates.items()}
        stack = samples.changed(values=self.members[order].T, times=order, covariates=covariates)
        system = kriged(stack, self.domain.model, self.simulator.device).only.system
        proportions = Proportions(
            self.shares[order], TrendSurface(system) if mean.trend or mean.drift else None
        )
        found = proportions.thresholds(Query(system.coords.T, system.external.T if mean.drift else None))
        return proportions, np.broadcast_to(np.nan_to_num(found), (len(order) - 1, len(samples)))

    def classes(self) -> Classes:
        order = self.order()
        proportions, thresholds = self.proportions(order)
        extent = float(np.linalg.norm(np.ptp(self.domain.samples.points, axis=0)))
        latents: list[Latent] = []
        fields = []
        for turn, k in enumerate(order[:-1].tolist()):
            share = self.shares[k] / self.shares[order[turn:]].sum()
            latent = latent_for(
                self.variogram(k), self.chance(k), share, latents, extent, ordered=self.ordered
            )
            latents.append(latent)
            fields.append(
                self._field(
                    k, latent, thresholds[turn], np.flatnonzero(self.members[order[turn:]].any(axis=0))
                )
            )
        is_numbered = not self.ordered and not isinstance(self.indicators.labels[0], str)
        codes = [float(self.indicators.labels[k] if is_numbered else k) for k in order]
        return Classes(codes, fields, proportions, self.simulator.draws.count)

    def _field(self, number: int, latent: Latent, thresholds: Floats, rows: Integers) -> Conditioned:
        """That of one class. Only the `rows` that no earlier class has taken say anything of it."""
        if not len(rows):
            return replace(self._field(number, latent, thresholds, np.arange(1)), centre=0.0)
        mean, inside = Mean(known={None: (0.0,)}), self.members[number, rows]
        model = Model(KRIGING, mean, Variograms((latent.variogram,)), neighborhood=self.model.neighborhood)
        samples = with_columns(self.domain.samples.part(rows), inside[None] - latent.share)
        domain = replace(self.domain, samples=samples, model=model, stream=(number,))
        limits = with_sides(with_columns(samples, thresholds[None, rows]), 2 * inside - 1)
        return self.simulator.turn(replace(domain, samples=limits), self.simulator.signature(domain)).gaussian

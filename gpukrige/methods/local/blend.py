"""A local model at the targets.

The factor on the standard error and the weights of the variations are known at the samples. They are
kriged to the targets, on small patches, so they are as lazy and as seamless as the map itself.

The factor at a sample comes from the errors within some radius, and says little about places much further
from all samples than that. There it fades to its root mean square, so a void beside a calm region is not
given that region's small errors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gpukrige.checks import Floats, Integers
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Query, Solution
from gpukrige.methods.local.model import Evidence, LocalModel
from gpukrige.methods.local.nearby import Nearby
from gpukrige.methods.local.variations import main_axes
from gpukrige.methods.models import Models
from gpukrige.methods.pipeline.partition import Partition
from gpukrige.methods.pipeline.pool import Pool
from gpukrige.methods.problem import Problem
from gpukrige.variogram.model.shapes import Exponential

_MOST_CARRIERS = 20_000
_CARRIER_PATCH = 32
_ALL_CARRIERS = 200  # so few are kriged together
_KERNEL_SHARE = 0.5  # of a biweight's reach; about half of its weight lies nearer


@dataclass(frozen=True, eq=False)
class Blend:
    members: list[Partition[Kriger]]
    """The stationary model, then its variations."""
    constant: float
    """The log of the factor on the standard error, in a void or where it is the same everywhere."""
    fields: Partition[Kriger] | None
    """Gives the log of the radius, the log of the factor, and the logit of each variation."""

    @classmethod
    def of(
        cls, local: LocalModel, evidence: Evidence, stationary: Partition[Kriger], neighborhood: Neighborhood
    ) -> "Blend":
        if not local.varies or not evidence.count:
            return cls([stationary], local.spread.constant, None)
        working = evidence.working
        variations = [
            working.partition(evidence.varied(name), neighborhood, evidence.sills)
            for name in local.variations
        ]
        nearby = Nearby.of(evidence.points, _MOST_CARRIERS)
        logs = local.spread.logs(evidence.sizes(local.variations, nearby))
        radii = _KERNEL_SHARE * (nearby.distances[:, -1] + local.spacing.piece)
        columns = np.column_stack([np.log(radii), logs, *evidence.logits(local.variations, nearby)[1:]])
        overall = float(np.log(np.mean(np.exp(2 * logs))) / 2)
        return cls([stationary, *variations], overall, _carrier(evidence, nearby.chosen, columns))

    @property
    def _parts(self) -> list[Partition[Kriger]]:
        return self.members if self.fields is None else [*self.members, self.fields]

    @property
    def pool(self) -> Pool:
        return self.members[0].pool

    @property
    def cost(self) -> float:
        return sum(part.cost for part in self._parts)

    def prepare(self) -> None:
        for part in self._parts:
            part.prepare()

    def at(self, query: Query) -> tuple[Floats, Floats]:
        """The factor on the standard error (m,), and the weights of the members (members, m)."""
        if self.fields is None:
            return np.full(len(query), np.exp(self.constant)), np.ones((1, len(query)))
        places = Query(query.places, active=query.active, lattice=query.lattice, grid=query.grid)
        carried = self.fields.solve(places)
        assert carried.variance is not None
        log_radius, log_factor, *logits = np.nan_to_num(carried.prediction)
        distance = np.nan_to_num(np.atleast_2d(carried.variance)[0])
        remoteness = (distance * np.exp(-log_radius)) ** 3
        faded = remoteness / (1 + remoteness)
        factor = np.exp(log_factor + faded * (self.constant - log_factor))
        return factor, special.softmax([np.zeros(len(query)), *logits], axis=0)

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        factor, weights = self.at(query)
        solution = self.members[0].solve(query, layers)
        own = solution.prediction
        prediction = own.copy()
        for member, weight in zip(self.members[1:], weights[1:], strict=True):
            other = member.solve(replace(query, variance=False, lagrange=False), layers).prediction
            prediction += weight * np.nan_to_num(other - own)
        return replace(solution, prediction=prediction).scaled(factor**2)

    def weights(self, query: Query) -> Floats:
        """As for `Partition.weights`."""
        own, *others = (member.weights(query) for member in self.members)
        shares = self.at(query)[1][1:, 0]
        return own + sum(
            share * np.nan_to_num(other - own) for share, other in zip(shares, others, strict=True)
        )


def _carrier(evidence: Evidence, chosen: Integers, columns: Floats) -> Partition[Kriger]:
    """Simple kriging with a long exponential model, which suits any density and does not overshoot.

    Its sill makes the kriging variance about the distance from the samples, for places outside them.
    """
    samples = evidence.working.samples
    carriers = samples.subset(evidence.trial.probes[chosen]).changed(
        frame=samples.frame,
        values=columns,
        times=np.arange(columns.shape[1]),
        covariates={},
        strata=None,
        error_variance=None,
    )
    reach = float(np.linalg.norm(np.ptp(evidence.points, axis=0)))
    model = Exponential(psill=reach / 6, range=reach, **main_axes(evidence.models.each[0]))
    problem = Problem(carriers, 0, (), {None: columns.mean(axis=0)}, False, evidence.working.device)
    patches = Neighborhood(max_samples=_CARRIER_PATCH, seamless=True)
    return problem.partition(Models(model), Neighborhood() if len(chosen) <= _ALL_CARRIERS else patches)

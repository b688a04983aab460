"""From the domains of a job to their fields and realizations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.derived import Recent
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.model.model import Model
from gpukrige.model.posterior import ModelDoubt
from gpukrige.model.transforms.transform import Transform
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.regression.regression import Regressed
from gpukrige.predictors.simulation.conditioned import BATCH_BYTES, Conditioned
from gpukrige.predictors.simulation.domains import Domain
from gpukrige.predictors.simulation.draws import Draws
from gpukrige.predictors.simulation.random_field import RandomFields
from gpukrige.predictors.simulation.realizations import Realizations, Turn
from gpukrige.predictors.simulation.signature import Signature, number_of
from gpukrige.predictors.simulation.truncated import Truncated
from gpukrige.predictors.spreads import spreads_in
from gpukrige.predictors.strata import kriged_in
from gpukrige.predictors.systems import kriged
from gpukrige.predictors.trend_surface import TrendSurface
from gpukrige.space.frame import Frame
from gpukrige.space.samples.strata import Stratum


@dataclass(frozen=True, eq=False)
class Simulator:
    """It makes the fields of one job."""

    draws: Draws
    device: Device
    batches: Recent

    @classmethod
    def of(cls, draws: Draws, device: Device) -> "Simulator":
        return cls(draws, device, Recent(BATCH_BYTES))

    def conditioned(self, centre: float | Kriger, fields: RandomFields, **more: Any) -> Conditioned:
        """Where the samples are to be ignored, their least-squares trend takes their place."""
        about: float | TrendSurface | Kriger = centre
        if isinstance(centre, Kriger) and not self.draws.conditional:
            about = TrendSurface(centre.system)
        in_blocks = self.draws.offsets is not None
        return Conditioned(about, fields, self.device, in_blocks=in_blocks, batches=self.batches, **more)

    def realizations(self, domain: Domain, model: Model, predictor: Predictor) -> Realizations:
        """`predictor` is what `build` has made of the model, and all the samples that the domain is of."""
        local, regressed = predictor.find(LocalMixture), predictor.find(Regressed)
        signature = self.signature(domain)
        turn = partial(self.turn, domain, signature, scaled=local is not None)
        turns = {each: turn(each) for each in dict.fromkeys(domain.posteriors or (None,))}
        return Realizations(
            [turns[each] for each in domain.posteriors or (None,)],
            self.draws.count,
            self.draws.offsets,
            domain.layer,
            model.mean.raster,
            None if regressed is None else regressed.regression,
            [] if local is None else [local],
        )

    def in_time(
        self, model: Model, predictor: Predictor
    ) -> Iterator[tuple[int, Stratum | None, Realizations]]:
        """Those of each stratum of a space-time model."""
        systems, spreads = kriged_in(predictor), spreads_in(predictor)
        for each in systems.subproblems:
            kriger, frame = each.interpolator, systems.samples.frame
            fields = self.fields(kriger.system.covariance, frame, each.stratum, [Signature.of_label(None)])
            gaussian = self.conditioned(kriger, fields, scaled=bool(spreads))
            turn = Turn(gaussian, model.transform or Transform())
            yield 0, each.stratum, Realizations([turn], self.draws.count, self.draws.offsets, spreads=spreads)

    def fields(
        self,
        covariance: Covariance,
        frame: Frame,
        stratum: Stratum | None,
        signatures: Sequence[Signature],
        *stream: int,
    ) -> RandomFields:
        own = () if stratum is None else (number_of(stratum),)
        return RandomFields(covariance, frame, int(self.draws.seed), (*own, *stream), signatures)

    def signature(self, domain: Domain) -> Signature:
        return Signature.of(domain.samples.changed(censored=None), domain.model, domain.label, self.device)

    def turn(
        self,
        domain: Domain,
        signature: Signature,
        posterior: ModelDoubt | None = None,
        *,
        scaled: bool = False,
    ) -> Turn:
        model, samples = domain.model, domain.samples
        if posterior is not None:
            model = replace(model, variograms=Variograms((posterior.variogram,)))
        kriger = kriged(samples.changed(censored=None), model, self.device).only
        covariance = kriger.system.covariance
        fields = self.fields(covariance, samples.frame, domain.stratum, [signature], *domain.stream)
        is_truncated = samples.censored is not None and samples.censored.any() and self.draws.conditional
        truncated = Truncated.of(samples, model, fields, self.device) if is_truncated else None
        own = OwnDraws(domain, fields, posterior, truncated)
        observed = own.observed if truncated or (posterior and posterior.anamorphosis) else None
        gaussian = self.conditioned(kriger, fields, observed=observed, sizes=own.sizes, scaled=scaled)
        return Turn(gaussian, own.back)


@dataclass(frozen=True, eq=False)
class OwnDraws:
    """What differs between realizations, beside their fields."""

    domain: Domain
    fields: RandomFields
    posterior: ModelDoubt | None
    truncated: Truncated | None

    def _drawn(self, realization: int) -> tuple[Transform | None, float]:
        if self.posterior is None:
            return None, 1.0
        return self.posterior.draw(self.fields.own_random(realization, 0))

    def back(self, realization: int) -> Transform:
        return self._drawn(realization)[0] or self.domain.transform

    def sizes(self, realizations: Integers) -> Floats:
        return self.domain.size * np.array([self._drawn(each)[1] for each in realizations.tolist()])

    def observed(self, realizations: Integers) -> Floats:
        """(n, realizations) The samples, each on the scale of that realization."""
        domain, values = self.domain, self.domain.samples.columns.T
        if self.posterior is not None and self.posterior.anamorphosis is not None:
            tables = map(self.back, realizations.tolist())
            values = np.column_stack([each.to_gaussian(domain.measured) - domain.added for each in tables])
        return values if self.truncated is None else values + self.truncated.excess(realizations)

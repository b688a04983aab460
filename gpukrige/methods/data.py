"""The samples of a method, with the maps that were read at them and must be read at its targets too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from pyproj import CRS

from gpukrige.checks import Booleans, Integers
from gpukrige.errors import KrigingError, notice
from gpukrige.lazy.target import Target
from gpukrige.methods.arguments import MapLike
from gpukrige.model.mean import Mean
from gpukrige.space.barriers.barriers import Barriers
from gpukrige.space.grids.raster import Raster
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import PolygonSource
from gpukrige.targets.at_samples import ManyCovariates, covariate_maps, drift_maps, with_maps
from gpukrige.targets.barriers import OutsideBarriers, lifted
from gpukrige.targets.classes import Classes
from gpukrige.targets.contradicted import contradicted
from gpukrige.targets.covariates import Covariates, CovariatesLike, covariates_at, given_by_name
from gpukrige.targets.maps import Map, as_map, is_map
from gpukrige.targets.series import Source, TargetTimes, as_covariate
from gpukrige.targets.voids import NearSamples, names_the_hull

_DEPENDENT = 1e-10  # the share of a column's variance that the others leave, as for a singular system


@dataclass(frozen=True, eq=False)
class Data:
    samples: Samples
    """Those of the predicted variable."""
    variables: tuple[Samples, ...]
    """What is fitted and kriged: those or their records, and any secondary variables."""
    covariates: Mapping[str, Source | None] = field(default_factory=dict)
    """What must be known at each target, with its raster if there is one already."""
    drift: tuple[str, ...] = ()
    strata: Map | None = None
    classes: Classes = field(default_factory=dict)
    barriers: Barriers | None = None

    @classmethod
    def of(
        cls,
        samples: Samples,
        drift: ManyCovariates = (),
        strata: MapLike | None = None,
        rasters: Mapping[str, Source] | None = None,
    ) -> "Data":
        """`rasters` are covariates that are no drift. Samples that lack any covariate are dropped."""
        drifts = drift_maps(drift, samples)
        covariates = {**drifts, **(rasters or {})}
        zones = None if strata is None else as_map(strata, "strata")
        samples = with_maps(samples, covariates, zones)
        _say_where_idle(samples, tuple(drifts))
        return cls(samples, (samples,), covariates, _independent(samples, tuple(drifts)), zones)

    @classmethod
    def with_covariates(
        cls,
        samples: Samples,
        covariates: ManyCovariates,
        strata: MapLike | None,
        classes: str | Sequence[str] | None,
    ) -> "Data":
        """They may be classes, and are no drift of the kriging systems."""
        maps, found = covariate_maps(covariates, samples, classes)
        zones = None if strata is None else as_map(strata, "strata")
        samples = with_maps(samples, maps, zones)
        return cls(samples, (samples,), maps, (), zones, found)

    def among(self, barriers: PolygonSource | None) -> Self:
        """With barriers between the samples."""
        if barriers is None:
            return self
        return replace(self, barriers=Barriers(barriers))._lifted()

    def _lifted(self) -> Self:
        if self.barriers is None:
            return self
        samples = lifted(self.samples, self.barriers)
        raised = (
            samples if each is self.samples else each.changed(relief=samples.relief)
            for each in self.variables
        )
        first, *others = raised
        return replace(self, samples=samples, variables=(first.changed(frame=samples.frame), *others))

    def mean(self, trend: int) -> Mean:
        """An estimated one, with these covariates."""
        if self.drift:
            return Mean(trend, self.drift)
        return Mean(trend, covariates=tuple(self.covariates), classes=tuple(self.classes))

    def contradicted_by(self, covariates: CovariatesLike | None) -> Booleans:
        """The samples whose own column disagrees with the raster that stands for it at the targets."""
        found = np.zeros(len(self.samples), dtype=bool)
        for name, source in given_by_name(covariates, self.covariates).items():
            is_a_column = (
                name in self.covariates and self.covariates[name] is None and name not in self.classes
            )
            if is_a_column and is_map(source) and self.samples.covariates[name].ndim == 1:
                raster = as_covariate(source, timed=self.samples.times is not None)
                found |= isinstance(raster, Raster) and contradicted(self.samples, name, raster)
        return found

    @property
    def files(self) -> list[str]:
        """The paths and URLs that it was made from."""
        sources = [*self.variables, *self.covariates.values(), self.strata, self.barriers]
        return [file for each in sources if each is not None for file in each.files]

    @property
    def attrs(self) -> dict[str, object]:
        digests = ", ".join(each.digest for each in self.variables)
        barriers = {} if self.barriers is None else {"barriers_digest": self.barriers.digest}
        return {"samples": len(self.variables[0]), "samples_digest": digests, **barriers}

    @property
    def account(self) -> str | None:
        """What was learnt from the samples before any kriging, if anything was."""
        return None

    def reprojected(self, crs: CRS | None) -> Self:
        samples = self.samples.reprojected(crs)
        moved = (samples if each is self.samples else each.reprojected(crs) for each in self.variables)
        first, *others = moved
        variables = (first.changed(frame=samples.frame), *others)
        return replace(self, samples=samples, variables=variables)._lifted()

    def part(self, rows: Integers) -> Self:
        """Some samples of the one variable."""
        samples = self.samples.part(rows)
        return replace(self, samples=samples, variables=(samples,))

    def at(
        self,
        target: Target,
        covariates: CovariatesLike | None = None,
        strata: object = None,
        mask: object = None,
        max_distance: float | None = None,
        times: TargetTimes | None = None,
    ) -> Covariates:
        """What is read at a target: the maps of the call, or else its own."""
        strata = self.strata if strata is None else strata
        hull = names_the_hull(mask, target)
        if times is None and self.samples.times is not None:
            times = TargetTimes(self.samples.times)
        known = covariates_at(
            target, self.covariates, covariates, strata, None if hull else mask, times, self.classes
        )
        if hull or max_distance is not None:
            known = replace(known, mask=NearSamples(self.samples, hull, max_distance, known.mask))
        if self.barriers is not None:
            known = replace(known, mask=OutsideBarriers(self.barriers, known.mask))
        if strata is None and self.variables[0].strata is not None:
            raise KrigingError(
                "The samples have strata, so the targets need them too. Give strata as a raster or polygons."
            )
        if strata is not None and self.variables[0].strata is None:
            raise KrigingError(
                "The samples have no strata. Give strata when making the method, or leave them out."
            )
        return replace(known, drift=self.drift)


def _independent(samples: Samples, drift: tuple[str, ...]) -> tuple[str, ...]:
    """Without each column that follows from the earlier ones, as the last of some shares of a whole does."""
    kept, basis = [], np.empty((0, len(samples)))
    for name in drift:
        column = samples.covariates[name]
        if column.ndim == 1 and np.ptp(column) and len(samples) > len(drift) + 1:
            left = (column - column.mean()) / (column.std() * len(column) ** 0.5)
            left -= basis.T @ (basis @ left)
            if left @ left < _DEPENDENT:
                notice(f"The drift {name!r} follows from the others, so it is left out.")
                continue
            basis = np.vstack([basis, left / np.linalg.norm(left)])
        kept.append(name)
    return tuple(kept)


def _say_where_idle(samples: Samples, drift: tuple[str, ...]) -> None:
    for name in drift:
        if samples.covariates[name].ndim == 2:
            known = np.where(np.isnan(np.asarray(samples.values)), np.nan, samples.covariates[name])
            if count := np.count_nonzero(np.fmax.reduce(known) == np.fmin.reduce(known)):
                notice(
                    f"In {count:,} layers {name!r} is the same at all samples, so they are kriged without it."
                )


def measured(samples: object, method: str) -> Samples:
    """Refuse what is not numeric samples."""
    if not isinstance(samples, Samples):
        raise KrigingError(
            f"{method} takes Samples, not {type(samples).__name__}. Use Samples or read_samples."
        )
    if samples.sample_times is not None:
        raise KrigingError(
            f"Each sample has a time of its own, which {method} cannot use. Use SpaceTimeKriging, or give "
            "a stack, whose values have shape (n, layers)."
        )
    if samples.categories is not None:
        raise KrigingError(
            f"The values are classes, such as {samples.categories[0]!r}. Use IndicatorKriging."
        )
    return samples

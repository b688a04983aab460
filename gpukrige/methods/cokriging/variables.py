"""The variables of cokriging, gathered in one CRS and brought to the scales on which they are kriged."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpukrige.checks import one_of
from gpukrige.engine.devices import Device
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError, notice, suggestion
from gpukrige.methods.choosing.scale import choose_scale
from gpukrige.methods.local.trial import Spacing
from gpukrige.methods.method import measured
from gpukrige.methods.pipeline.arguments import Drift
from gpukrige.methods.pipeline.layered import Series
from gpukrige.methods.pipeline.maps import Map, Source, as_map, drift_maps, is_map, with_maps
from gpukrige.methods.problem import Problem
from gpukrige.methods.uncertainty.catalog import AUTO, fit_transform, parsed
from gpukrige.methods.uncertainty.transforms import Transform
from gpukrige.space.samples.samples import Samples

MAX_VARIABLES = 16


class Variables(NamedTuple):
    sampled: dict[str, Samples]
    """The primary first, then the rasters as read at its samples, then the others."""
    rasters: dict[str, Map]
    drifts: dict[str, Source | None]

    @classmethod
    def of(cls, variables: Any, primary: str | None, drift: Drift, zones: Map | None) -> "Variables":
        if not isinstance(variables, Mapping) or not 2 <= len(variables) <= MAX_VARIABLES:
            raise KrigingError(
                f"Cokriging takes 2 to {MAX_VARIABLES} variables by name, as in {{'zinc': a, 'lead': b}}."
            )
        primary = next(iter(variables)) if primary is None else one_of(primary, variables, "primary")
        rasters = {name: as_map(source, "covariate") for name, source in variables.items() if is_map(source)}
        if primary in rasters:
            raise KrigingError("The predicted variable cannot be a raster. Give its Samples first.")
        first = measured(variables[primary], "Cokriging")
        drifts = drift_maps(drift, first)
        if both := sorted(drifts.keys() & rasters.keys()):
            raise KrigingError(f"{both[0]!r} is both a variable and a drift. Make it one or the other.")
        first = with_maps(first, {**drifts, **rasters}, zones)
        if first.values is None:
            raise KrigingError(
                f"{primary!r} has no values. For a planned layout, give zeros and read the variance."
            )
        sampled = {primary: first.changed(name=first.name or primary)}
        for name in rasters:
            values = (first.values.T * 0 + first.covariates[name]).T  # with the primary's gaps
            sampled[name] = first.changed(values=values, error_variance=None, name=name)
        for name in [name for name in variables if name not in sampled]:
            other = _beside(first, measured(variables[name], "Cokriging"), primary, name)
            if other.times is None and any(isinstance(each, Series) for each in drifts.values()):
                other = other.changed(
                    values=np.outer(np.asarray(other.values), np.ones(first.values.shape[1])),
                    times=first.times,
                )
            sampled[name] = other = with_maps(_with_drift(other, name, drifts), drifts, zones)
            if (other.strata is None) != (first.strata is None):
                raise KrigingError(
                    f"Only one of {primary!r} and {name!r} has strata. Give them to all variables or none."
                )
        return cls(sampled, rasters, drifts)

    def transforms(
        self, wanted: str | Mapping[str, str] | None, trend: int, device: Device
    ) -> dict[str, Transform]:
        """One name serves all variables that are samples. Each gets a transform of its own of that kind."""
        measured_names = [name for name in self.sampled if name not in self.rasters]
        if not isinstance(wanted, Mapping):
            wanted = {} if wanted is None else dict.fromkeys(measured_names, wanted)
        transforms = {}
        for name, text in wanted.items():
            if name in self.rasters:
                raise KrigingError(f"The raster {name!r} is used as it is. Transform its cells beforehand.")
            if name not in self.sampled:
                raise KrigingError(
                    f"There is a transform for {name!r}, which is not a variable. "
                    f"{suggestion(name, measured_names)}"
                )
            problem = Problem(self.sampled[name], trend, tuple(self.drifts), None, False, device)
            transforms[name] = _fitted(text, name, problem)
        return transforms

    def on_scale(self, transforms: Mapping[str, Transform]) -> dict[str, Samples]:
        kriged = dict(self.sampled)
        for name, transform in transforms.items():
            samples = kriged[name]
            values = transform.forward(np.asarray(samples.values), samples.frame.place(samples.coords))
            kriged[name] = samples.changed(values=values)
        return kriged


def _beside(first: Samples, other: Samples, primary: str, name: str) -> Samples:
    """A secondary variable in the primary's CRS."""
    if first.crs is None and other.crs is not None:
        raise KrigingError(f"{name!r} has a CRS and {primary!r} has none. Give each its CRS.")
    if other.values is None or other.ndim != first.ndim:
        raise KrigingError(f"{name!r} must have values, and {first.ndim} coordinates as {primary!r} has.")
    if other.times is not None and not np.array_equal(other.times, np.asarray(first.times)):
        raise KrigingError(
            f"{name!r} has other layers than {primary!r}. Give it the same times, or one layer."
        )
    return other.reprojected(first.crs)


def _with_drift(samples: Samples, name: str, drifts: Mapping[str, Source | None]) -> Samples:
    """A column that a secondary lacks becomes zeros, which give it no term."""
    lacking = [each for each, raster in drifts.items() if raster is None and each not in samples.covariates]
    if not lacking:
        return samples
    notice(f"{name!r} has no covariate {' or '.join(map(repr, lacking))}, so that is no drift of its own.")
    return samples.changed(
        covariates={**samples.covariates, **dict.fromkeys(lacking, np.zeros(len(samples)))}
    )


def _fitted(text: str, name: str, problem: Problem) -> Transform:
    if parsed(text)[0] != AUTO:
        try:
            return fit_transform(text, problem.samples)
        except KrigingError as error:
            raise KrigingError(f"{name}: {error} A dict gives each variable its own transform.") from error
    varying = tuple(each for each in problem.drift if np.ptp(problem.samples.covariates[each]))
    with serial_blas():
        scale, _ = choose_scale(
            replace(problem, drift=varying), None, Spacing.of(problem.points), local=False
        )
    notice(f"Chose the transform of {name}: {scale.bend}")
    return scale.transform

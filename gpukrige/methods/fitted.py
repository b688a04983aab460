"""Data with their model and its predictor. Reprojection, validation and resuming each make another."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.errors import KrigingError, notice, quietly, warn
from gpukrige.fitting.fit import fit
from gpukrige.fitting.neighborhood import neighborhood_text
from gpukrige.fitting.options import Options
from gpukrige.lazy.job import MODEL
from gpukrige.lazy.target import Target
from gpukrige.methods.arguments import TargetLike
from gpukrige.methods.data import Data
from gpukrige.methods.inputs import InputDigests
from gpukrige.methods.simulation import simulation_of
from gpukrige.model.choices import model_in_settings
from gpukrige.model.json_form import model_json
from gpukrige.model.model import BASELINES, COKRIGING, KRIGING, SPACE_TIME, Model
from gpukrige.predictors.averaged.support import on_support
from gpukrige.predictors.build import build
from gpukrige.predictors.diagnostics import DIAGNOSTICS, Diagnosed
from gpukrige.predictors.job import Prediction
from gpukrige.predictors.local.suspects import NO_SUSPECTS, Screened, as_expected, detached
from gpukrige.predictors.predictor import Predictor, Wanted
from gpukrige.predictors.regression.regression import Regressed
from gpukrige.predictors.simulation.draws import Draws
from gpukrige.predictors.spans import SpanMeans
from gpukrige.predictors.strata import ByStratum
from gpukrige.space.crs import crs_text, crs_wkt, is_geographic, same_crs
from gpukrige.space.locations import Locations
from gpukrige.space.names.layers import STACK_DIMENSION
from gpukrige.space.samples.similarity import similarity
from gpukrige.targets.covariates import Covariates, CovariatesLike
from gpukrige.targets.polygons import Density, Discretisation
from gpukrige.targets.queries import PolygonQueries, Queries
from gpukrige.targets.read import read_target
from gpukrige.targets.times import TimeQueries
from gpukrige.targets.voids import Footprint

SLACK = 0.004
"""Of each cell's standard error, by which the automatic map may miss on a fine grid."""
_TELLING = 0.05  # of the values' deviation; covariates that add more to the error have been extrapolated


@dataclass(frozen=True, eq=False)
class Fitted:
    data: Data
    options: Options
    model: Model
    predictor: Predictor
    elsewhere: dict[str, "Fitted"] = field(default_factory=dict)
    """The same in each other CRS that a target has had."""
    cleaned: dict[bytes, "Fitted"] = field(default_factory=dict)
    """The same without each set of samples that a target's covariates have contradicted."""

    @classmethod
    def of(cls, data: Data, options: Options, model: Model | None = None) -> "Fitted":
        is_plain = data.samples.kind is None and data.samples.values is not None
        if model is None and options.given.screens and options.stored is None and is_plain:
            return cls._without_suspects(data, options)
        model = model or fit(data.variables, options)
        return cls(data, options, model, build(data.variables, model, options.device))

    @classmethod
    def _without_suspects(cls, data: Data, options: Options) -> "Fitted":
        """They must not shape the choices, and it takes a model to find them."""

        def fitted_without(suspects: pd.DataFrame) -> "Fitted":
            model = fit([as_expected(data.samples, suspects)], options)
            return cls.of(data, options, replace(model, origin=options.digest(data.variables)))

        screened = None
        if len(candidates := detached(data.samples)):
            with quietly():
                screened = fitted_without(candidates).predictor.find(Screened)
        if screened is None:
            fitted = cls.of(data, options, fit(data.variables, options))
            if (screened := fitted.predictor.find(Screened)) is None:
                if fitted.model.doubt:
                    warn(fitted.model.doubt)
                return fitted
        notice("Some values are suspect, so the choices are made without them.")
        return fitted_without(screened.suspects)

    @property
    def suspects(self) -> pd.DataFrame:
        """By their rows in the input."""
        samples, screened = self.data.samples, self.predictor.find(Screened)
        found = NO_SUSPECTS if screened is None else screened.suspects
        table = pd.DataFrame(samples.coords[found["sample"]], columns=list("xyz"[: samples.ndim]))
        if samples.times is not None:
            table[samples.dimension] = samples.times[found["layer"]]
        table = table.assign(value=found["value"], expected=found["expected"])
        return table.set_axis(pd.Index(samples.rows[found["sample"]], name="row"))

    def refitted(self, rows: Integers) -> "Fitted":
        """With every choice made anew from some of the samples."""
        return Fitted.of(self.data.part(rows), replace(self.options, stored=None))

    def aimed_at(
        self, target: TargetLike, covariates: CovariatesLike | None = None
    ) -> tuple["Fitted", Target]:
        """The target, and this in the target's CRS without the samples that its covariates contradict."""
        fitted, where = self._in_the_crs_of(target)
        if not fitted.model.screens or where.mesh is not None:
            return fitted, where
        if not (is_wrong := fitted.data.contradicted_by(covariates)).any():
            return fitted, where
        if (key := is_wrong.tobytes()) not in fitted.cleaned:
            fitted.cleaned[key] = Fitted.of(fitted.data.part(np.flatnonzero(~is_wrong)), fitted.options)
        return fitted.cleaned[key], where

    def _in_the_crs_of(self, target: TargetLike) -> tuple["Fitted", Target]:
        before = self.data.samples
        where = read_target(target, before.ndim, before.crs)
        moves = not same_crs(before.crs, where.crs) or is_geographic(where.crs) != is_geographic(before.crs)
        if where.crs is None or not moves:
            where.check_overlap(before)
            return self, where
        data, name = self.data.reprojected(where.crs), crs_text(where.crs)
        where.check_overlap(data.samples)
        notice(f"The samples go from {crs_text(before.crs)} to the target's {name}.")
        old, new = (np.linalg.norm(each.points.std(axis=0)) for each in (before, data.samples))
        if self.options.states_lengths and abs(new - old) > 0.05 * old:
            warn(
                f"Distances in the target's {name} are {new / old:.3g} times those in the samples' CRS. The "
                "model's ranges and the search radius are read in the target's; scale them if need be."
            )
        if name not in self.elsewhere or not same_crs(self.elsewhere[name].data.samples.crs, where.crs):
            self.elsewhere[name] = Fitted.of(data, self.options, self._moved(data))
        return self.elsewhere[name], where

    def _moved(self, data: Data) -> Model | None:
        """A chosen model goes along to a CRS that does little more than scale and turn the map."""
        stored = self.options.stored
        is_for_the_target = stored is not None and stored.crs != self.model.crs
        if self.model.method != KRIGING or self.options.given.has_variogram or is_for_the_target:
            return None
        if change := similarity(self.data.samples, data.samples):
            return self.model.moved(crs_wkt(data.samples.crs), *change)
        if stored is not None:
            raise KrigingError(
                f"The saved choices do not carry over to {crs_text(data.samples.crs)}, which distorts the "
                "map. Make them from samples in that CRS."
            )
        return None

    @cached_property
    def attrs(self) -> dict[str, object]:
        """Those of a result. A store resumes only while they stay the same."""
        attrs = {"method": self.model.title, **self.model.attrs, **self.data.attrs}
        if self.data.samples.strata is not None and self.model.method not in BASELINES:
            attrs["method"] = f"stratified {attrs['method']}"
        if self.data.samples.dimension != "time" and self.model.method != SPACE_TIME:
            attrs[STACK_DIMENSION] = self.data.samples.dimension
        if self.options.device.arithmetic == "float32":
            attrs["arithmetic"] = "float32"
        if count := len(self.suspects):
            attrs["suspects"] = count
        return attrs | {MODEL: model_json(self.model)}

    @property
    def summary(self) -> list[str]:
        attrs = self.attrs
        extras = [
            f", {name} {attrs[name]}" for name in ("power", "trend", "drift", "transform") if name in attrs
        ]
        lines = [f"{str(attrs['method']).capitalize()} of {attrs['samples']:,} samples{''.join(extras)}"]
        if self.model.local is not None:
            lines[0] += ", local"
        if self.model.has_variogram:
            lines.append(f"Variogram: {self.model.variogram_text(4)}")
        if "neighborhood" in attrs:
            lines.append(f"Neighbourhood: {neighborhood_text(self.model.neighborhood)}")
        return lines

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint.of(self.data.samples)

    def voids(self, queries: Queries, places: Floats) -> Booleans:
        """Whether each place is extrapolated, in plan or in a covariate that matters."""
        voids, regressed = self.footprint.voids(places), self.predictor.find(Regressed)
        samples = self.data.samples
        if regressed is None or places.shape[1] != samples.ndim:
            return voids
        locations = Locations.of_points(places, queries.target.crs)
        covariates = {name: each.at(locations) for name, each in queries.covariates.small_maps.items()}
        added = regressed.regression.variance(covariates, list(range(samples.layer_count)))
        if added is None:
            return voids
        columns = samples.columns[~np.isnan(samples.columns).all(axis=1)]
        return voids | (added.sum(axis=0) > _TELLING**2 * np.nanvar(columns, axis=1).sum())

    def queries(self, target: Target, covariates: Covariates) -> Queries:
        systems = self.predictor.find(ByStratum)
        assert systems is not None
        frame = systems.samples.frame
        if target.areas is None:
            return Queries(target, covariates, frame)
        sampled = [self.data.samples, *self.data.variables[1:][len(self.model.collocated) :]]
        density = Density(frame.place(np.vstack([each.coords for each in sampled])))
        nodes = Discretisation(target.areas, target.crs, frame, density, target.area_nodes)
        return PolygonQueries(target, covariates, frame, nodes)

    def job(
        self,
        queries: Queries,
        dtype: str = "float64",
        variance: bool = True,
        draws: Draws | None = None,
        diagnostics: bool = False,
    ) -> Prediction:
        """That of predictions, or with `draws` that of realizations."""
        samples, device, attrs = self.data.samples, self.options.device, self.attrs
        if draws is None:
            predictor = on_support(self.predictor, queries.target, variance=variance)
        else:
            predictor = simulation_of(self.data, self.options, self.model, self.predictor, draws)
            word = "conditional" if draws.conditional else "unconditional"
            attrs = attrs | draws.attrs | {"method": f"{word} simulation, {attrs['method']}"}
        if diagnostics:
            self._check_diagnostics(queries.target)
            predictor, attrs = Diagnosed(predictor), attrs | {"diagnostics": ", ".join(DIAGNOSTICS)}
        if samples.values is None and not variance:
            raise KrigingError("A layout without values has only a variance. Leave variance on.")
        wanted = Wanted(dtype, variance, samples.name, samples.units, prediction=samples.values is not None)
        is_automatic = self.options.chooses_transform and self.options.neighborhood is None
        if is_automatic and draws is None and queries.target.nodes is None:
            wanted = wanted._replace(slack=SLACK)
        resumed = partial(self._resumed, queries, dtype, variance, draws, diagnostics)
        inputs = InputDigests(self.data, self.options, queries, draws)
        kind = SpanMeans if isinstance(queries, TimeQueries) and queries.spans else Prediction
        job = kind(predictor, queries, wanted, device, attrs, self.data.files, resumed, inputs)
        job.nbytes = samples.coords.nbytes
        return job

    def _check_diagnostics(self, target: Target) -> None:
        model = self.model
        is_one_estimate = model.method in (KRIGING, COKRIGING) and not model.collocated
        if not is_one_estimate or self.data.samples.period or target.areas is not None:
            raise KrigingError(
                "Diagnostics describe the kriging or cokriging of a number at points or blocks, and not "
                "polygons, angles or other methods. Leave them out, or take them from Kriging onto a grid."
            )

    def _resumed(
        self,
        queries: Queries,
        dtype: str,
        variance: bool,
        draws: Draws | None,
        diagnostics: bool,
        stored: str,
    ) -> Prediction | None:
        """The same job under a store's model, if that is another machine's fit to the same inputs."""
        model = model_in_settings({MODEL: stored})
        if self.options.stored is not None or model.origin != self.model.origin:
            return None
        with quietly():
            return Fitted.of(self.data, self.options, model).job(queries, dtype, variance, draws, diagnostics)

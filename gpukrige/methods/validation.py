"""Predicting samples that a method has not seen."""

from dataclasses import replace

import numpy as np
import xarray as xr

from gpukrige.checks import Integers
from gpukrige.engine.system import Query
from gpukrige.errors import notice, quietly
from gpukrige.fitting.scores import compared, joined, scored
from gpukrige.lazy.job import MODEL, Arrays
from gpukrige.lazy.target import Target
from gpukrige.methods.fitted import Fitted
from gpukrige.model.model import KRIGING
from gpukrige.predictors.job import Prediction
from gpukrige.space.locations import Locations
from gpukrige.space.samples.samples import Samples
from gpukrige.stages import stage
from gpukrige.targets.covariates import Covariates


def learns_from_errors(fitted: Fitted) -> bool:
    """Whether it is fitted to held-out errors, so that the same errors would judge it too kindly."""
    transformed = fitted.options.chooses_transform and fitted.model.transform is not None
    chosen = transformed or fitted.model.local is not None
    return fitted.model.method == KRIGING and (chosen or fitted.data.account is not None)


def job_at(fitted: Fitted, samples: Samples) -> Prediction:
    """It reads no map, since samples carry their own covariates."""
    return fitted.job(fitted.queries(Target(None, samples.coords, samples.crs), Covariates()))


def held_out(job: Prediction, samples: Samples, folds: Integers) -> Arrays:
    """Each of the samples that a job was built from, without its fold."""
    covariates = {name: column.T for name, column in samples.covariates.items()}
    return job.answer(Query(samples.points.T, folds=folds, covariates=covariates))


def at_its_points(job: Prediction) -> Arrays:
    job.prepare()
    return job.compute(Locations.of_points(job.target.points, job.target.crs), slice(None))


def job_for_test(fitted: Fitted, target: Target, test: Samples) -> Prediction:
    strata = None if fitted.data.samples.strata is None else test.strata
    unmasked = replace(fitted.data, barriers=None)  # A sample that lies just ashore is judged too.
    return fitted.job(fitted.queries(target, unmasked.at(target, strata=strata)))


def validated_anew(fitted: Fitted, folds: Integers) -> xr.Dataset:
    """Predict each fold by a model that has never seen it."""
    notice(f"All choices are made anew without each of {folds.max() + 1} folds.")
    samples = fitted.data.samples
    members = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
    parts = []
    with stage("validating"):
        for number, rows in enumerate(members, 1):
            test = samples.subset(rows)
            with quietly(), stage(f"fold {number} of {len(members)}"):
                rest = fitted.refitted(np.setdiff1d(np.arange(len(folds)), rows))
            job = job_for_test(rest, Target.of(test, test.ndim, test.crs), test)
            parts.append(compared(rest.model, at_its_points(job), test))
    comparison, job = joined(parts, np.concatenate(members)), job_at(fitted, samples)
    job.outputs = {name: job.outputs[name] for name in comparison.arrays}
    job.attrs = {key: each for key, each in job.attrs.items() if not key.startswith(("transform_", MODEL))}
    return scored(job, comparison, samples)

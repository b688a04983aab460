"""Another run acts on the store while this one is held at each of its steps in turn."""

import itertools
import os
import shutil
from dataclasses import replace

import dask
import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.checks import set_attributes
from gpukrige.cli.output.destination import Destination
from gpukrige.methods.fitted import Fitted
from tests.io.jobs import contents, surface
from tests.truth import scattered


def interrupted(monkeypatch, step, other_run, run):
    """Call `other_run` just before the `step`th sync or renaming of `run`. Return whether there was one."""
    steps = itertools.count()

    def held(operation):
        def call(*arguments):
            if next(steps) == step:
                other_run()
            return operation(*arguments)

        return call

    with monkeypatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(os, "fsync", held(lambda descriptor: None))
        patch.setattr(os, "replace", held(os.replace))
        run()
    return next(steps) > step


@pytest.mark.slow
def test_a_job_that_wakes_after_its_store_was_replaced_changes_nothing(store, tmp_path, monkeypatch):
    new = surface(chunks=30, scale=2)
    gk.to_zarr(new, tmp_path / "new.zarr")

    def old_job():
        try:
            gk.to_zarr(surface(chunks=30), store, part="1/1")
        except gk.KrigingError as error:
            assert "nother job" in str(error)  # noqa: PT017

    step = 0
    while interrupted(monkeypatch, step, lambda: gk.to_zarr(new, store, overwrite=True), old_job):
        assert contents(store) == contents(tmp_path / "new.zarr"), step
        shutil.rmtree(store)
        step += 1
    assert step > 50


@pytest.mark.slow
@pytest.mark.parametrize("part", [None, "1/1"])
def test_a_run_and_its_twin_both_succeed(store, tmp_path, monkeypatch, part):
    def run():
        assert gk.to_zarr(surface(chunks=30), store, resume=True, part=part).complete

    gk.to_zarr(surface(chunks=30), tmp_path / "alone.zarr")
    step = 0
    while interrupted(monkeypatch, step, run, run):
        assert contents(store) == contents(tmp_path / "alone.zarr"), step
        shutil.rmtree(store)
        step += 1
    assert step > 50


COORDS, VALUES = scattered(80)
SAMPLES = gk.Samples(COORDS, np.exp(VALUES))
GRID = gk.Grid((0, 0, 100, 60), 10)
METHODS = {
    "plain": lambda: gk.Kriging(SAMPLES),
    "automatic": lambda: gk.AutoKriging(SAMPLES),
    "indicators": lambda: gk.IndicatorKriging(SAMPLES, [2, 4]),
    "disjunctive": lambda: gk.DisjunctiveKriging(SAMPLES, terms=3),
    "cokriging": lambda: gk.Cokriging({"a": SAMPLES, "b": gk.Samples(COORDS[::2], VALUES[::2])}),
}


def as_on_another_cpu(method, transforms=None):
    """The method with every fitted sill a little off."""
    fitted, model = method.fitted, method.fitted.model
    off = model.variograms.changed(lambda each: each * (1 + 1e-4))
    model = replace(model, variograms=off, transforms=transforms or model.transforms)
    set_attributes(method, fitted=Fitted.of(fitted.data, fitted.options, model))
    return method


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
@pytest.mark.parametrize("name", METHODS)
def test_a_later_part_takes_the_choices_of_the_store(store, name):
    own = METHODS[name]().predict(GRID, chunks=4)
    first = as_on_another_cpu(METHODS[name]()).predict(GRID, chunks=4)
    assert first.attrs["variogram"] != own.attrs["variogram"]
    gk.to_zarr(first, store, part="1/2")
    assert gk.to_zarr(own, store, part="2/2").complete
    xr.testing.assert_allclose(xr.open_zarr(store).compute(), first.compute(), rtol=1e-10)


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
def test_a_quantile_is_never_taken_through_another_transform_than_its_maps(store):
    def with_median(method):
        result = method.predict(GRID, chunks=4)
        return result.assign(median=gk.quantile(result, 0.5))

    other = gk.Kriging(SAMPLES, transform="box-cox(0.1)").fitted.model.transforms
    first = as_on_another_cpu(gk.Kriging(SAMPLES, transform="box-cox"), other)
    gk.to_zarr(with_median(first), store, part="1/2")
    with pytest.raises(gk.KrigingError, match="holds another job"):
        gk.to_zarr(with_median(gk.Kriging(SAMPLES, transform="box-cox")), store, part="2/2")


def test_a_model_that_was_fitted_with_other_options_is_not_taken(store):
    gk.to_zarr(gk.Kriging(SAMPLES, neighborhood=8).predict(GRID, chunks=4), store, part="1/2")
    with pytest.raises(gk.KrigingError, match="neighborhood was"):
        gk.to_zarr(gk.Kriging(SAMPLES).predict(GRID, chunks=4), store, part="2/2")


def test_a_model_that_was_given_is_never_replaced(store):
    gk.to_zarr(gk.Kriging(SAMPLES, "1 Exp(20)").predict(GRID, chunks=4), store, part="1/2")
    with pytest.raises(gk.KrigingError, match="variogram was"):
        gk.to_zarr(gk.Kriging(SAMPLES, "1 Exp(20.001)").predict(GRID, chunks=4), store, part="2/2")


def test_a_command_that_loses_the_race_for_a_new_store_chooses_as_the_winner_did(store):
    def result_for(begun):
        if begun is None:
            gk.to_zarr(gk.Kriging(SAMPLES, "1 Exp(20)").predict(GRID, chunks=4), store, part="1/2")
        return gk.Kriging(SAMPLES, begun["variogram"] if begun else "5 Sph(9)").predict(GRID, chunks=4)

    assert Destination(store, part="2/2").write_as_begun(result_for).complete

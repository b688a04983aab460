import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_array_equal

import gpukrige as gk

COORDS = np.random.default_rng(0).uniform(0, 100, (30, 2))
VALUES = np.sin(COORDS[:, 0] / 12) + 3
ZINC = gk.Samples(COORDS, VALUES, crs=32631, name="zinc", units="mg/kg")
GRID = gk.Grid((0, 0, 100, 100), 20, crs=32631)
MODEL = "0.1 Nug(0) + 1 Sph(50)"


def krige(samples=ZINC):
    return gk.Kriging(samples, MODEL, device="numpy")


def words(ax):
    """The title of a map, and the label of its colour bar."""
    return ax.get_title(), ax.collections[0].colorbar.ax.get_ylabel()


@pytest.mark.parametrize("stored", [False, True])
def test_a_result_names_its_quantity_and_units(stored, tmp_path):
    result = krige().predict(GRID)
    if stored:
        gk.to_zarr(result, tmp_path / "zinc.zarr")
        result = tmp_path / "zinc.zarr"
    assert [words(ax) for ax in gk.plot.result(result)] == [
        ("prediction of zinc", "zinc (mg/kg)"),
        ("standard error of zinc", "standard error (mg/kg)"),
    ]
    assert words(gk.plot.result(result, "variance")) == ("variance of zinc", "variance ((mg/kg)²)")


@pytest.mark.parametrize(
    ("product", "title", "bar"),
    [
        (gk.standard_error, "standard error of zinc", "standard error (mg/kg)"),
        (lambda result: gk.exceedance(result, 3), "zinc: probability of exceeding 3", "probability"),
        (lambda result: gk.quantile(result, 0.9), "zinc: quantile", "zinc (mg/kg)"),
        (lambda result: result[["variance"]], "standard error of zinc", "standard error (mg/kg)"),
    ],
)
def test_what_is_derived_keeps_them(product, title, bar):
    assert words(gk.plot.result(product(krige().predict(GRID)))) == (title, bar)


def test_a_simulation_keeps_them():
    ax = gk.plot.result(krige().simulate(GRID, realizations=2, seed=0), select={"realization": 1})
    assert words(ax) == ("simulation of zinc\nrealization = 1", "zinc (mg/kg)")


def test_an_unnamed_result_gives_no_name():
    unnamed = krige(gk.Samples(COORDS, VALUES)).predict(GRID)
    assert words(gk.plot.result(unnamed, "prediction")) == ("prediction", "prediction")


def test_units_in_a_columns_name_are_said_once():
    samples = gk.Samples(COORDS, VALUES, name="zinc (ppm)")
    assert words(gk.plot.samples(samples))[1] == "zinc (ppm)"
    assert words(gk.plot.result(krige(samples).predict(GRID))[0]) == ("prediction of zinc", "zinc (ppm)")


def test_the_other_figures_give_units():
    assert words(gk.plot.samples(ZINC)) == ("30 samples of zinc", "zinc (mg/kg)")
    assert gk.plot.histogram(ZINC).get_xlabel() == "zinc (mg/kg)"
    ax = gk.plot.variogram(gk.empirical_variogram(ZINC))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("distance (m)", "semivariance ((mg/kg)²)")
    assert (
        gk.plot.variogram(gk.empirical_variogram(ZINC, estimator="correlogram")).get_ylabel() == "correlation"
    )
    agreement, _, errors = gk.plot.validation(krige().cross_validate())
    assert agreement.get_ylabel() == "observed zinc (mg/kg)"
    assert words(errors)[1] == "error (mg/kg)"


def test_the_likeliest_class_is_not_drawn_as_a_probability():
    chances = [[[0.9, 0.2], [np.nan, 0.1]], [[0.1, 0.8], [np.nan, 0.9]]]
    coords = {"category": ["clay", "sand"], "y": [1, 0], "x": [0, 1]}
    probability = xr.DataArray(chances, coords, name="probability", attrs={"long_name": "probability of it"})
    ax = gk.plot.result(probability.idxmax("category", keep_attrs=True).rename("probability"))
    mesh = ax.collections[0]
    assert ax.get_title() == "class"
    assert [label.get_text() for label in mesh.colorbar.ax.get_yticklabels()] == ["clay", "sand"]
    assert_array_equal(mesh.get_array().filled(np.nan), [[0, 1], [np.nan, 1]])
    assert mesh.get_clim() == (-0.5, 1.5)


@pytest.mark.parametrize("parse_math", [True, False])
def test_a_users_text_is_written_to_the_letter(parse_math, tmp_path):
    name, units = r"_$\nocommand$", r"US$ \$ per $t"
    samples = gk.Samples(COORDS, VALUES, name=name, units=units)
    with matplotlib.rc_context({"svg.fonttype": "none", "text.parse_math": parse_math}):
        gk.plot.result(krige(samples).predict(GRID))
        gk.plot.samples(samples)
        gk.plot.histogram(samples)
        gk.plot.validation(krige(samples).cross_validate())
        gk.plot.variogram_map(gk.variogram_map(samples))
        legend = gk.plot.variogram(gk.empirical_variogram(samples), {name: MODEL}).get_legend()
        assert len(legend.get_texts()) == 1
        for number in pyplot.get_fignums():
            pyplot.figure(number).savefig(tmp_path / "figure.svg")
            text = (tmp_path / "figure.svg").read_text("utf-8")
            assert name in text
            assert units in text
        pyplot.close("all")


def test_a_long_name_stays_within_the_figure():
    samples = gk.Samples(COORDS, VALUES, name="total dissolved solids in the upper aquifer, by evaporation")
    left, right = gk.plot.result(krige(samples).predict(GRID))
    left.figure.draw_without_rendering()
    first, second = (ax.title.get_window_extent() for ax in (left, right))
    assert 0 < first.x0 < first.x1 < second.x0 < second.x1 < left.figure.bbox.x1
    assert left.get_title().replace("\n", " ").endswith(samples.name)

"""The answers of R's gstat 2.1 on synthetic samples. `answers.R` makes both, and these tests need no R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpukrige as gk

FOLDER = Path(__file__).parent
SAMPLES, TARGETS, VGM_TABLES, ANSWERS = (
    pd.read_csv(FOLDER / f"{name}.csv") for name in ("samples", "targets", "models", "answers")
)

TOLERANCE = 1e-9  # of the largest of the values compared
BLOCK_TOLERANCE = 1e-6  # gstat keeps the weights of a block's nodes in single precision
FIT_TOLERANCE = 1e-5  # two different optimisers stop near one flat minimum

USUAL = "0.1 Nug(0) + 0.9 Sph(40)"
SEARCHES = {"all": gk.Neighborhood(), "nearest": gk.Neighborhood(max_samples=16)}
MODELS = {
    "spherical": "0.9 Sph(40)",
    "exponential": "0.9 Exp(15)",
    "gaussian": "0.9 Gau(20)",
    "circular": "0.9 Cir(40)",
    "pentaspherical": "0.9 Pen(40)",
    "whittle": "0.9 Bes(10)",
    "matern": "0.9 Mat(8, 1.5)",
    "rough matern": "0.9 Mat(20, 0.3)",
    "stein": "0.9 Ste(20, 2.2)",
    "stable": "0.9 Exc(15, 1.4)",
    "hole effect": "0.9 Hol(5)",
    "wave": "0.9 Wav(18)",
    "linear": "0.02 Lin(0)",
    "power": "0.05 Pow(0.8)",
    "nested": "0.4 Exp(6) + 0.5 Sph(60)",
    "anisotropic": "0.9 Sph(50, 30, 0.4)",
    "nested anisotropic": "0.4 Exp(10, 20, 0.6) + 0.5 Sph(60, 125, 0.3)",
    "3-D": "0.9 Sph(40)",
    "3-D layered": "0.9 Exp(25, 0, 0, 0, 1, 0.2)",
    "3-D dipping": "0.9 Sph(70, 40, 25, 0, 0.6, 0.3)",
    "3-D rolled": "0.9 Sph(70, 40, 25, 15, 0.6, 0.3)",
}
VARIANTS = {
    "simple": {"mean": 5.2},
    "linear trend": {"trend": 1},
    "quadratic trend": {"trend": 2},
    "3-D trend": {"trend": 1, "ndim": 3},
    "external drift": {"drift": ["height"]},
    "trend and drift": {"trend": 1, "drift": ["height"]},
    "error for each sample": {"error_variance": SAMPLES["error"]},
    "one error for all": {"error_variance": 0.25},
    "block": {"block": (12, 6)},
    "simple block": {"block": (12, 6), "mean": 5.2},
    "block with trend": {"block": (12, 6), "trend": 1},
    "3-D block": {"block": (12, 6, 4), "ndim": 3},
}
NEIGHBORHOODS = {
    "maxdist": (2, gk.Neighborhood(radius=12)),
    "nmax and maxdist": (2, gk.Neighborhood(max_samples=6, radius=14)),
    "nmin": (2, gk.Neighborhood(min_samples=7, radius=13)),
    "quadrants": (2, gk.Neighborhood(radius=45, sectors=4, max_per_sector=3)),
    "octants": (3, gk.Neighborhood(radius=45, sectors=8, max_per_sector=2)),
}
COKRIGINGS = {
    "cokriging": ({}, None),
    "simple cokriging": ({"mean": {"a": 5.2, "b": 3.6}}, None),
    "universal cokriging": ({"trend": 1}, None),
    "block cokriging": ({}, (12, 6)),
}
VALIDATIONS = {
    "leave one out": ([], None),
    "leave one out with drift": (["height"], None),
    "folds": ([], SAMPLES["fold"].to_numpy()),
}
BINS = {
    "default bins": {},
    "cutoff and width": {"cutoff": 60, "width": 7},
    "edges": {"bins": [0, 3, 8, 20, 45]},
    "cressie": {"estimator": "cressie"},
    "residuals of a trend": {"trend": 1},
    "residuals of a drift": {"drift": ["height"]},
    "directions": {"azimuth": [0, 45, 90, 135], "cutoff": 50, "width": 10},
    "narrow direction": {"azimuth": 70, "tolerance": 10, "cutoff": 50, "width": 10},
}
FIT_METHODS = {"pairs": 1, "cressie": 2, "ols": 6, "wls": 7}  # gstat's fit.method

each_search = pytest.mark.parametrize("search", SEARCHES)


def coords(table, ndim=2):
    return table[["x", "y", "z"][:ndim]].to_numpy()


def samples(ndim=2, value="a", rows=slice(None), **options):
    table = SAMPLES[rows]
    return gk.Samples(coords(table, ndim), table[value], covariates={"height": table["height"]}, **options)


def gstat(case):
    """gstat's numbers for a case, by quantity."""
    rows = ANSWERS[ANSWERS["case"] == case]
    assert len(rows), f"answers.R has no case {case!r}"
    return {row.quantity: np.array(row.values.split(), dtype=float) for row in rows.itertuples()}


def assert_as_gstat(result, case, tolerance=TOLERANCE):
    for quantity, expected in gstat(case).items():
        assert np.isfinite(expected).any()
        np.testing.assert_allclose(
            np.ravel(result[quantity]),
            expected,
            rtol=0,
            atol=tolerance * np.nanmax(np.abs(expected)),
            err_msg=quantity,
        )


def krige(device, search, model=USUAL, *, ndim=2, error_variance=None, block=None, **options):
    data = samples(ndim, error_variance=error_variance)
    kriging = gk.Kriging(data, model, neighborhood=search, device=device, **options)
    covariates = {name: TARGETS[name].to_numpy() for name in options.get("drift", [])}
    return kriging.predict(coords(TARGETS, ndim), block=block, covariates=covariates).compute()


@each_search
@pytest.mark.parametrize("case", MODELS)
def test_models(device, case, search):
    ndim = 3 if case.startswith("3-D") else 2
    result = krige(device, SEARCHES[search], f"0.1 Nug(0) + {MODELS[case]}", ndim=ndim)
    assert_as_gstat(result, f"{case}, {search}")


@pytest.mark.parametrize("case", MODELS)
def test_the_table_that_vgm_returns_is_the_same_model(case):
    table = VGM_TABLES[VGM_TABLES["case"] == case]
    assert gk.Variogram.from_gstat(table) == gk.Variogram.parse(f"0.1 Nug(0) + {MODELS[case]}")


def test_the_curve_of_the_logarithmic_model():
    model = gk.Variogram.parse("0.1 Nug(0) + 0.3 Log(3)")
    assert_as_gstat({"semivariance": model([0, 0.5, 4, 90])}, "logarithmic")


@each_search
@pytest.mark.parametrize("case", VARIANTS)
def test_means_drifts_errors_and_blocks(device, case, search):
    result = krige(device, SEARCHES[search], **VARIANTS[case])
    assert_as_gstat(result, f"{case}, {search}", BLOCK_TOLERANCE if "block" in case else TOLERANCE)


@pytest.mark.parametrize("case", NEIGHBORHOODS)
def test_neighborhoods(device, case):
    ndim, search = NEIGHBORHOODS[case]
    assert_as_gstat(krige(device, search, ndim=ndim), case)


@each_search
def test_indicators_before_their_correction(device, search):
    kriging = gk.IndicatorKriging(
        samples(), [4.5, 5.2, 6], "0.05 Nug(0) + 0.2 Sph(35)", neighborhood=SEARCHES[search], device=device
    )
    result = kriging.predict(coords(TARGETS)).compute()
    assert_as_gstat(result.assign(kriged=result.probability - result.correction), f"indicators, {search}")


@each_search
@pytest.mark.parametrize("case", COKRIGINGS)
def test_cokriging(device, case, search):
    options, block = COKRIGINGS[case]
    variables = {"a": samples(rows=slice(0, 60)), "b": samples(value="b", rows=slice(40, 150))}
    models = {
        ("a", "a"): USUAL,
        ("a", "b"): "0.04 Nug(0) + 0.55 Sph(40)",
        ("b", "b"): "0.15 Nug(0) + 0.7 Sph(40)",
    }
    cokriging = gk.Cokriging(variables, models, neighborhood=SEARCHES[search], device=device, **options)
    result = cokriging.predict(coords(TARGETS), block=block).compute()
    assert_as_gstat(result, f"{case}, {search}", BLOCK_TOLERANCE if block else TOLERANCE)


@each_search
@pytest.mark.parametrize("case", VALIDATIONS)
def test_cross_validation(device, case, search):
    drift, folds = VALIDATIONS[case]
    kriging = gk.Kriging(samples(), USUAL, drift=drift, neighborhood=SEARCHES[search], device=device)
    result = kriging.cross_validate(folds=folds)
    assert_as_gstat(result.isel(sample=slice(None, None, 5)), f"{case}, {search}")


@each_search
@pytest.mark.parametrize("power", [1, 2, 3.5])
def test_inverse_distance(power, search):
    baseline = gk.Baseline(samples(), "inverse-distance", power=power, neighborhood=SEARCHES[search])
    assert_as_gstat(baseline.predict(coords(TARGETS)), f"inverse distance {power}, {search}")


@pytest.mark.parametrize("case", BINS)
def test_empirical_variograms(case):
    assert_as_gstat(gk.empirical_variogram(samples(), **BINS[case]), case)


def test_an_empirical_variogram_in_3d():
    assert_as_gstat(gk.empirical_variogram(samples(3), cutoff=45), "bins in 3-D")


def test_a_cross_variogram():
    assert_as_gstat(gk.empirical_variogram(samples(), other=samples(value="b")), "cross")


def test_a_cloud():
    assert_as_gstat(gk.variogram_cloud(samples(), cutoff=3).sortby("distance"), "cloud")


@pytest.mark.parametrize("method", FIT_METHODS)
@pytest.mark.parametrize("shape", ["Sph", "Exp"])
def test_least_squares_fits(shape, method):
    model = gk.fit_variogram(gk.empirical_variogram(samples()), shape, method=method).variogram
    structure = model.structures[-1]
    found = {"nugget": model.nugget, "psill": structure.psill, "scale": structure.scale}
    assert_as_gstat(found, f"fit {shape} {FIT_METHODS[method]}", FIT_TOLERANCE)


@pytest.mark.parametrize("method", ["pairs", "ols", "wls"])
def test_gaussian_fits_are_no_worse_than_those_of_gstat(method):
    bins = gk.empirical_variogram(samples())
    model = gk.fit_variogram(bins, "Gau", method=method).variogram
    weights = {"pairs": bins.pairs, "ols": 1, "wls": bins.pairs / bins.distance**2}[method]
    squares = float((weights * (bins.semivariance - model(bins.distance)) ** 2).sum())
    assert squares <= gstat(f"fit Gau {FIT_METHODS[method]}")["squares"][0]

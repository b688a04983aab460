"""Converted models give the other package's own answers."""

import gstools
import numpy as np
import pykrige
import pytest

import gpukrige as gk
from tests.truth import assert_matches, scattered


def kriged(model, ndim):
    coords, values = scattered(30, ndim)
    return gk.Kriging(gk.Samples(coords, values), model, device="numpy").predict(
        scattered(8, ndim, seed=1)[0]
    )


@pytest.mark.parametrize("scaling", [1, 3, 0.4])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("spherical", [1.5, 60, 0.2]),
        ("exponential", {"psill": 1.5, "range": 60, "nugget": 0.2}),
        ("gaussian", {"sill": 1.5, "range": 60, "nugget": 0.2}),
        ("linear", [0.02, 0.2]),
        ("power", [0.02, 1.3, 0.2]),
    ],
)
def test_pykrige(name, parameters, scaling):
    (coords, values), anisotropy = scattered(30), {"anisotropy_scaling": scaling, "anisotropy_angle": 25}
    theirs = pykrige.OrdinaryKriging(*coords.T, values, name, parameters, **anisotropy)
    ours = gk.Variogram.from_pykrige(name, parameters, **anisotropy)
    assert_matches(kriged(ours, 2), np.array(theirs.execute("points", *scattered(8, seed=1)[0].T)))


@pytest.mark.parametrize(
    ("name", "ndim", "options"),
    [
        ("Gaussian", 2, {"len_scale": [20, 50], "angles": 0.4}),
        ("Exponential", 3, {"len_scale": [20, 50, 30], "angles": [0.4, -0.3, 1.0]}),
        ("Spherical", 3, {"len_scale": [60, 60, 10]}),
        ("Circular", 2, {}),
        ("Cubic", 2, {"rescale": 2}),
        ("Linear", 1, {}),
        ("Stable", 2, {"alpha": 1.2}),
        ("Matern", 2, {"nu": 1.7}),
        ("Matern", 2, {"nu": 25}),
        ("Rational", 2, {"alpha": 1}),
        ("JBessel", 2, {"nu": 0.5}),
    ],
)
def test_gstools(name, ndim, options):
    model = getattr(gstools, name)(dim=ndim, var=1.3, nugget=0.2, **{"len_scale": 30} | options)
    coords, values = scattered(30, ndim)
    theirs = gstools.krige.Ordinary(model, coords.T, values, exact=True)(scattered(8, ndim, seed=1)[0].T)
    assert_matches(kriged(gk.Variogram.from_gstools(model), ndim), theirs)


def test_gstools_sums_and_lon_lat():
    total = gstools.Spherical(dim=2, len_scale=9, nugget=0.1) + gstools.Gaussian(dim=2, len_scale=30, var=2)
    assert gk.Variogram.from_gstools(total)([3, 20]) == pytest.approx(total.variogram([3, 20]))
    earth = gstools.Exponential(latlon=True, geo_scale=gstools.KM_SCALE, len_scale=50)
    assert gk.Variogram.from_gstools(earth).scale == pytest.approx(50_000, rel=1e-5)


def test_gstat():
    """The semivariances are those of gstat 2.1-0's variogramLine."""
    table = {
        "model": ["Nug", "Sph", "Wav", "Ste", "Log"],
        "psill": [0.1, 1, 0.2, 0.3, 0.5],
        "range": [0, 60, 15, 20, 3],
        "kappa": [0, 0.5, 0.5, 1.2, 0.5],
        **{name: [0, angle, 0, 0, 0] for name, angle in (("ang1", 30), ("ang2", 20), ("ang3", 35))},
        **{name: [1, ratio, 1, 1, 1] for name, ratio in (("anis1", 0.5), ("anis2", 0.25))},
    }
    lags = 9 * np.array([[1, 0, 0], [0, 0.6, 0.8], [-2 / 3, 2 / 3, 1 / 3]])
    assert gk.Variogram.from_gstat(table).at_lags(lags) == pytest.approx(
        [2.01853925309935, 1.9404726557677, 2.02403894433519], rel=1e-12
    )


def test_models_without_an_equal_are_refused():
    with pytest.raises(gk.KrigingError, match="hole-effect"):
        gk.Variogram.from_pykrige("hole-effect", [1, 2, 0])
    with pytest.raises(gk.KrigingError, match="sill, range, nugget"):
        gk.Variogram.from_pykrige("spherical", [1, 2])
    with pytest.raises(gk.KrigingError, match="no equal"):
        gk.Variogram.from_gstools(gstools.Rational(alpha=2))
    with pytest.raises(gk.KrigingError, match="columns"):
        gk.Variogram.from_gstat({"psill": [1]})

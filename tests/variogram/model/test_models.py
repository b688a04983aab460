import numpy as np
import pytest

import gpukrige as gk
from tests.truth import SHAPES, scattered


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_and_their_ranges(shape):
    model, distances = gk.Variogram.parse(f"2 {shape}"), np.array([1e-3, 1, 7, 39, 300])
    np.testing.assert_allclose(model(distances), 2 * SHAPES[shape](distances), atol=1e-13)
    assert model(0) == 0
    assert str(model) == f"2 {shape}"
    if np.isfinite(model.range):
        assert model(model.range) == pytest.approx(2 if model.range == 40 else 2 - 2 * np.exp(-3))
        assert (model(model.range * np.linspace(0, 0.99, 50)) < model(model.range)).all()


def test_range_and_scale_read_back():
    model = (
        gk.Nugget(psill=0.5)
        + gk.Exponential(psill=1, range=0.9)
        + gk.Matern(psill=2, range=70, smoothness=0.5)
    )
    assert (model.sill, model.nugget) == (3.5, 0.5)
    assert [part.range for part in model.structures] == [0, 0.9, 70]
    assert [part.scale for part in model.structures[1:]] == pytest.approx([0.3, 70 / 3])
    assert sum(model.structures) == model == gk.Variogram.parse(str(model))


def test_the_major_axis_is_clockwise_from_north():
    model = gk.Spherical(psill=1, range=100, azimuth=30, ratio=0.25)
    assert model(40, azimuth=30) == pytest.approx(model(10, azimuth=120)) == model(40)
    assert model(40, azimuth=60) > model(40, azimuth=30)
    zonal = gk.Spherical(psill=1, range=100, azimuth=30, zonal=True)
    assert (zonal(1e4, azimuth=120), zonal(80, azimuth=90)) == pytest.approx((0, float(model(40))))


def test_gstats_other_names():
    assert gk.Variogram.parse("1 Wav(10)")(4) == pytest.approx(1 - np.sinc(0.4))
    assert gk.Variogram.parse("1 Ste(10, 0.5)")(4) == pytest.approx(1 - np.exp(-np.sqrt(2) * 0.4))


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (gk.Spherical, {}, "either a range or a scale"),
        (gk.Spherical, {"range": 1, "scale": 1}, "either a range or a scale"),
        (gk.Spherical, {"range": np.nan}, "positive"),
        (gk.Spherical, {"range": 1, "psill": -1}, "0 or more"),
        (gk.Spherical, {"range": 1, "ratio": 2}, "at most 1"),
        (gk.Spherical, {"range": 1, "ratio": 0.5, "zonal": True}, "one axis"),
        (gk.Power, {"exponent": 2}, "below 2"),
        (gk.Stable, {"range": 1, "exponent": 2.1}, "at most 2"),
        (gk.Matern, {"range": 1, "smoothness": 0}, "positive"),
        (gk.Linear, {"range": 1}, "no range"),
        (gk.Logarithmic, {"scale": 0.5}, "negative at short lags"),
    ],
)
def test_bad_structures(shape, options, message):
    with pytest.raises(gk.KrigingError, match=message):
        shape(**{"psill": 1} | options)


@pytest.mark.parametrize(
    ("text", "ndim", "crs"),
    [
        ("1 Cir(9)", 3, None),
        ("1 Cir(9)", 2, 4326),
        ("1 Lin(9)", 2, None),
        ("1 Sph(9, 30, 0.5)", 1, None),
        ("1 Sph(9, 0, 9, 0, 1, 0.5)", 2, None),
    ],
)
def test_a_model_that_is_not_valid_in_the_datas_dimension_is_refused(text, ndim, crs):
    coords, values = scattered(5, ndim)
    with pytest.raises(gk.KrigingError, match=r"valid in at most|more axes"):
        gk.Kriging(gk.Samples(coords / 2, values, crs=crs), f"0.1 Nug(0) + {text}")

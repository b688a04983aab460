"""The mean of a polygon, against the textbook's block kriging on a fine raster of it."""

from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy.signal import fftconvolve

import gpukrige as gk
from gpukrige.engine.regions import members
from gpukrige.space.polygons.areas import Areas
from tests.truth import MODEL, bordered, gamma, monomials, pair, scattered, stretched

SHAPES = {
    "plot": shapely.box(40, 40, 41, 41.5),
    "field": shapely.Polygon([(20, 20), (31, 22), (28, 35), (19, 30)]),
    "ring": shapely.Point(50, 50).buffer(30).difference(shapely.Point(55, 50).buffer(12)),
    "islands": shapely.MultiPolygon(
        [shapely.box(5, 5, 10, 12), shapely.Polygon([(80, 80), (95, 85), (85, 92)])]
    ),
    "river": shapely.LineString([(5, 10), (40, 45), (60, 30), (95, 80)]).buffer(0.7),
    "whole": shapely.box(0, 0, 100, 100),
}
LAYER = gpd.GeoDataFrame({"owner": list("abcdef")}, geometry=list(SHAPES.values()), index=list(SHAPES))
COORDS, VALUES = scattered(40)
SAMPLES = gk.Samples(COORDS, VALUES)
AXIS = np.arange(-0.25, 101, 0.5)


def raster(function):
    return xr.DataArray(function(*np.meshgrid(AXIS, AXIS)), {"y": AXIS, "x": AXIS}, ("y", "x"))


def fine(shape, coords, values, model, *, trend=0, drift=None, noise=0.0, sill=None):
    """The prediction and the variance, from some 20,000 cells. With a `sill`, the mean is known to be 0."""
    west, south, east, north = shape.bounds
    columns, rows = np.ceil(np.array([east - west, north - south]) / np.sqrt(shape.area / 20_000))
    width, height = (east - west) / columns, (north - south) / rows
    x, y = np.meshgrid(west + width * (np.arange(columns) + 0.5), south + height * (np.arange(rows) + 0.5))
    inside = shapely.contains_xy(shape, x, y)
    pairs = fftconvolve(inside / inside.sum(), inside[::-1, ::-1] / inside.sum())
    lags = np.stack(
        np.meshgrid(width * np.arange(1 - columns, columns), height * np.arange(1 - rows, rows)), -1
    )
    nodes, level = np.c_[x[inside], y[inside]], sill or 0.0

    def design(places):
        return np.column_stack([monomials(places, trend), *([drift(*places.T)] if drift else [])])[
            :, : 0 if sill else None
        ]

    matrix = level - model(coords[:, None] - coords) + noise * np.eye(len(coords))
    right = level - np.array([model(nodes - sample, True).mean() for sample in coords])
    weights, explained = bordered(matrix, design(coords), right, design(nodes).mean(axis=0))
    return weights @ values, level - (pairs * model(lags, True)).sum() - explained


@cache
def fine_of_all(count, shape, nugget):
    return np.array([fine(each, *scattered(count), gamma(shape, nugget)) for each in SHAPES.values()]).T


def assert_close(result, expected, values=VALUES):
    """Within 2% of the variance, and of the values' standard deviation."""
    np.testing.assert_allclose(result.prediction, expected[0], rtol=0, atol=0.02 * values.std())
    np.testing.assert_allclose(result["variance"], expected[1], rtol=0.02)


@pytest.mark.parametrize(
    ("shape", "nugget"),
    [("Sph(40)", 0.1), ("Exp(15)", 0), ("Mat(8, 2.5)", 0), ("Pow(0.4)", 0), ("Lin(0)", 0.1)],
)
def test_against_a_fine_discretisation(device, shape, nugget):
    result = gk.Kriging(SAMPLES, f"{nugget} Nug(0) + 0.9 {shape}", device=device).predict(LAYER)
    assert_close(result, fine_of_all(40, shape, nugget))


@pytest.mark.parametrize("most_in_a_system", [1500, 200], ids=["whole", "in parts"])
@pytest.mark.parametrize("rules", [{"seamless": True}, {"max_samples": 24}, {"radius": 18}], ids=str)
def test_a_large_polygon_takes_all_the_samples_that_it_needs(monkeypatch, rules, most_in_a_system):
    monkeypatch.setattr(members, "MOST_SAMPLES", most_in_a_system)
    coords, values = scattered(400)
    kriging = gk.Kriging(
        gk.Samples(coords, values), "0.1 Nug(0) + 0.9 Exp(15)", neighborhood=gk.Neighborhood(**rules)
    )
    assert_close(kriging.predict(LAYER), fine_of_all(400, "Exp(15)", 0.1), values)


def test_a_range_far_shorter_than_the_polygon():
    """A mean over many ranges has the variance of the covariance's integral over its area."""
    far = gk.Kriging(gk.Samples([[-9, -9]], [1]), "0.5 Nug(0) + 2 Sph(1)", mean=0).predict(SHAPES["whole"])
    assert far["variance"].item() == pytest.approx(2 * np.pi / 5 / 100**2, rel=0.02)


def test_trend_drift_anisotropy_and_measurement_error():
    def relief(x, y):
        return np.sin(x / 9) * np.cos(y / 13)

    def model(lags, smeared=False):
        return gamma()(stretched(lags, 30, 0.4), smeared)

    values = VALUES + 2 * relief(*COORDS.T)
    samples = gk.Samples(COORDS, values, error_variance=0.2)
    kriging = gk.Kriging(
        samples, "0.1 Nug(0) + 0.9 Sph(40, 30, 0.4)", trend=1, drift={"relief": raster(relief)}
    )
    expected = [
        fine(each, COORDS, values, model, trend=1, drift=relief, noise=0.2) for each in SHAPES.values()
    ]
    assert_close(kriging.predict(LAYER), np.transpose(expected), values)


@pytest.mark.parametrize("most", [None, 12])
def test_a_square_is_a_block(device, most):
    kriging = gk.Kriging(SAMPLES, MODEL, trend=1, neighborhood=gk.Neighborhood(most), device=device)
    square = shapely.box(44, 57, 52, 65)
    for nodes in (4, 7):
        block = pair(kriging.predict([[48, 61]], block=8, block_nodes=nodes))
        found = kriging.predict(square, block_nodes=nodes)
        np.testing.assert_allclose([found.prediction, found["variance"]], block, rtol=1e-9)
    found = kriging.predict(square)
    block = pair(kriging.predict([[48, 61]], block=8, block_nodes=32))
    np.testing.assert_allclose([found.prediction, found["variance"]], block, rtol=0.002)


def test_the_result_is_the_input_with_more_columns():
    layer = LAYER.assign(status="old").set_crs(28992)
    layer.loc["none"] = {"owner": "g", "geometry": None, "status": "old"}
    layer.loc["bow"] = {
        "owner": "h",
        "geometry": shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 9)]),
        "status": "old",
    }
    layer = layer.set_crs(28992, allow_override=True)
    kriging = gk.Kriging(gk.Samples(COORDS, VALUES, crs=28992), MODEL)
    result = kriging.predict(layer, chunks=3)
    assert isinstance(result, gpd.GeoDataFrame)
    assert result.crs == layer.crs
    assert list(result) == ["owner", "geometry", "status_input", "prediction", "variance", "status"]
    pd.testing.assert_series_equal(result.geometry, layer.geometry)
    assert result.status.tolist() == [1] * 6 + [2, 1]
    assert result.prediction.isna().tolist() == [False] * 6 + [True, False]
    np.testing.assert_allclose(result.prediction, kriging.predict(layer.geometry).prediction, rtol=1e-9)
    assert "prediction" not in layer
    assert "variance" not in kriging.predict(layer, variance=False)


def test_uncertainty_is_read_from_the_table():
    result = gk.Kriging(SAMPLES, MODEL).predict(LAYER)
    error = np.sqrt(result["variance"])
    pd.testing.assert_series_equal(gk.standard_error(result), error, check_names=False)
    np.testing.assert_allclose(gk.quantile(result, [0.5, 0.975])[0.975], result.prediction + 1.959964 * error)
    np.testing.assert_allclose(gk.confidence_interval(result).lower, result.prediction - 1.959964 * error)
    assert gk.exceedance(result, result.prediction["ring"])["ring"] == pytest.approx(0.5)


def test_layers_become_a_level_of_the_index():
    values = np.column_stack([VALUES, np.where(COORDS[:, 0] > 20, 2 * VALUES, np.nan)])
    result = gk.Kriging(gk.Samples(COORDS, values, times=["May", "June"]), MODEL).predict(LAYER)
    assert result.index[:3].tolist() == [("plot", "May"), ("plot", "June"), ("field", "May")]
    kept = COORDS[:, 0] > 20
    alone = gk.Kriging(gk.Samples(COORDS[kept], values[kept, 1]), MODEL).predict(LAYER)
    assert_close(result.xs("June", level="time"), (alone.prediction, alone["variance"]))
    shares = gk.IndicatorKriging(SAMPLES, [0, 1], MODEL).predict(LAYER).probability.unstack()
    assert ((shares[0] >= shares[1]) & (shares[1] >= 0)).all()


def test_strata_are_joined_by_their_areas_and_a_mask_cuts():
    halves = gpd.GeoDataFrame(
        {"soil": ["sand", "clay"]}, geometry=[shapely.box(0, 0, 40, 100), shapely.box(40, 0, 100, 100)]
    )
    ring, west = SHAPES["ring"], COORDS[:, 0] < 40
    pieces = halves.intersection(ring)
    shares = (pieces.area / ring.area).to_numpy()
    own = np.array(
        [
            fine(piece, COORDS[rows], VALUES[rows], gamma())
            for piece, rows in zip(pieces, (west, ~west), strict=True)
        ]
    )
    result = gk.Kriging(SAMPLES, MODEL, strata=halves).predict(ring)
    assert_close(result, (shares @ own[:, 0], shares**2 @ own[:, 1]))

    masked = gk.Kriging(SAMPLES, MODEL).predict([ring, shapely.box(70, 0, 80, 9)], mask=halves.geometry[:1])
    assert_close(masked[:1], fine(pieces[0], COORDS, VALUES, gamma()))
    assert masked.status.tolist() == [1, 2]


def test_a_column_gives_a_polygons_drift():
    samples = gk.Samples(COORDS, 3 * COORDS[:, 1] ** 0.5, covariates={"root": COORDS[:, 1] ** 0.5})
    result = gk.Kriging(samples, MODEL, drift="root").predict(LAYER.assign(root=np.arange(6)))
    np.testing.assert_allclose(result.prediction, 3 * np.arange(6), atol=1e-9)


def test_beyond_the_radius_a_polygon_has_no_mean():
    for rules in ({"radius": 25}, {"radius": 25, "seamless": True}):
        kriging = gk.Kriging(SAMPLES, MODEL, neighborhood=gk.Neighborhood(**rules))
        assert kriging.predict([SHAPES["field"], shapely.box(90, 0, 200, 50)]).status.tolist() == [1, 3]


def test_lon_lat_is_weighted_by_area_even_across_the_date_line():
    random = np.random.default_rng(0)
    coords = np.c_[random.uniform(150, 210, 60), random.uniform(0, 80, 60)]
    kriging = gk.Kriging(gk.Samples(coords, coords[:, 1] / 20, crs=4326), "0.01 Nug(0) + 1 Exp(3e6)")
    split = shapely.MultiPolygon([shapely.box(160, 10, 180, 70), shapely.box(-180, 10, -160, 70)])
    result = kriging.predict(gpd.GeoSeries([split, shapely.box(160, 10, 200, 70)], crs=4326))
    cells = kriging.predict(gk.Grid((160, 10, 200, 70), 0.5)).prediction
    np.testing.assert_allclose(
        result.prediction, cells.weighted(np.cos(np.radians(cells.y))).mean(), rtol=1e-3
    )
    assert result["variance"][0] == pytest.approx(result["variance"][1], rel=0.02)


@pytest.mark.parametrize("suffix", ["gpkg", "csv", "parquet", "nc", "zarr"])
def test_the_table_is_written_with_its_outlines(tmp_path, suffix):
    layer = LAYER.set_crs(28992).rename_axis("name")
    layer.to_file(tmp_path / "fields.gpkg")
    result = gk.Kriging(SAMPLES, MODEL).predict(tmp_path / "fields.gpkg").set_index("name")
    path = tmp_path / f"means.{suffix}"
    gk.to_file(result, path)
    readers = {"gpkg": gpd.read_file, "csv": pd.read_csv, "parquet": pd.read_parquet}
    found = readers[suffix](path) if suffix in readers else xr.open_dataset(path).to_dataframe()
    outlines = found.geometry if suffix == "gpkg" else gpd.GeoSeries.from_wkt(found["geometry"], crs=28992)
    assert outlines.reset_index(drop=True).geom_equals(layer.geometry.reset_index(drop=True)).all()
    assert found[["name", "owner"]].values.tolist() == layer.reset_index()[["name", "owner"]].values.tolist()
    np.testing.assert_allclose(found["variance"], result["variance"])


def test_refusals():
    kriging = gk.Kriging(SAMPLES, MODEL)
    with pytest.raises(gk.KrigingError, match="holds Point, Polygon"):
        kriging.predict([shapely.Point(1, 1), SHAPES["plot"]])
    with pytest.raises(gk.KrigingError, match="block of its own"):
        kriging.predict(LAYER, block=5)
    with pytest.raises(gk.KrigingError, match="one point"):
        kriging.weights(SHAPES["plot"])
    with pytest.raises(gk.KrigingError, match="2-D and the samples are 3-D"):
        gk.Kriging(gk.Samples(*scattered(9, 3)), MODEL).predict(LAYER)


def test_polygons_that_hold_many_samples_share_no_chunk():
    boxes = [shapely.box(i, j, i + 20, j + 20) for i in range(0, 100, 20) for j in range(0, 100, 20)]
    areas = Areas.of(gpd.GeoSeries(boxes))
    few, many = (gk.Kriging(gk.Samples(*scattered(n)), MODEL).predict(areas) for n in (40, 6000))
    assert few.prediction.data.npartitions == 1
    assert many.prediction.data.npartitions == len(boxes)

"""Rotated, curvilinear and uneven grids give what their cell centres give as points."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from matplotlib import pyplot

import gpukrige as gk
from tests.truth import MODEL, assert_matches, krige, pair, scattered

COORDS, VALUES = scattered(50)
LON_LAT = gk.Samples([9.5, 49.8] + COORDS / 70, VALUES, crs=4326)
SPHERE = "0.1 Nug(0) + 0.9 Exp(30000)"
COLUMN, ROW = np.meshgrid(np.arange(8), np.arange(6))
LON, LAT = 10 + 0.09 * COLUMN - 0.04 * ROW, 50 + 0.04 * COLUMN + 0.09 * ROW
DIMS = ("south_north", "west_east")


def curvilinear(names=("lon", "lat"), dims=DIMS, **more):
    return xr.DataArray(ROW * 1.0, {names[0]: (dims, LON), names[1]: (dims, LAT), **more}, dims, "height")


def wrf():
    timed = ("Time", *DIMS)
    staggered = ("Time", "south_north", "west_east_stag")
    coords = {name: (staggered, np.zeros((2, 6, 9))) for name in ("XLONG_U", "XLAT_U")}
    coords |= {"XLONG": (timed, [LON, LON]), "XLAT": (timed, [LAT, LAT])}
    return xr.Dataset(
        {"U": (staggered, np.zeros((2, 6, 9))), "T2": (timed, [LON, LAT]), "HGT": (DIMS, ROW)}, coords
    )


TEMPLATES = {
    "curvilinear": curvilinear(),
    "wrf": wrf(),
    "nemo": curvilinear(("nav_lon", "nav_lat"), ("y", "x")),
    "numbered": curvilinear(dims=("y", "x"), y=np.arange(6), x=np.arange(8)),
    "rotated pole": curvilinear(dims=("rlat", "rlon"), rlat=np.arange(6) / 9, rlon=np.arange(8) / 9 - 5),
    "variables": curvilinear().to_dataset().reset_coords(),
    "by units": xr.DataArray(
        ROW, {"a": (DIMS, LON, {"units": "degrees_east"}), "b": (DIMS, LAT, {"units": "degrees_north"})}, DIMS
    ),
}


@pytest.mark.parametrize("name", TEMPLATES)
def test_two_dimensional_coordinates(name):
    kriging = gk.Kriging(LON_LAT, SPHERE, neighborhood=gk.Neighborhood(12))
    result = kriging.predict(TEMPLATES[name], chunks=4)
    assert result.prediction.chunks == ((4, 2), (4, 4))
    assert set(result.prediction.dims) <= set(TEMPLATES[name].dims)
    assert_matches(result, pair(kriging.predict(np.c_[LON.ravel(), LAT.ravel()])))
    kept = [label.values for label in result.coords.values() if label.ndim == 2]
    np.testing.assert_array_equal(kept, [LON, LAT])


def test_uneven_axes_in_any_order_and_in_three_dimensions(device):
    axes = {"y": [90.0, 60, 50, 47], "x": [1.0, 2, 40], "depth": [0.0, 5, 50]}
    for dims in (("x", "y"), ("depth", "y", "x")):
        template = xr.DataArray(np.nan, {dim: axes[dim] for dim in dims}, dims)
        coords, values = scattered(50, len(dims))
        kriging = gk.Kriging(
            gk.Samples(coords, values), MODEL, neighborhood=gk.Neighborhood(9), device=device
        )
        result = kriging.predict(template, block=2, chunks=2)
        cells = template.to_dataframe("_").reset_index()[["x", "y", "depth"][: len(dims)]].to_numpy()
        assert_matches(result, krige(coords, values, cells, most=9, block=(2,) * len(dims)))
        xr.align(result, template, join="exact")
        assert result.prediction.dims == dims


def test_a_gaussian_grid_with_projected_samples():
    latitudes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(640)[0]))
    template = xr.DataArray(0, {"lat": latitudes, "lon": [10, 10.3]}, ("lat", "lon")).isel(
        lat=[497, 498, 500]
    )
    projected = np.column_stack(
        pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(*LON_LAT.coords.T)
    )
    result = gk.Kriging(gk.Samples(projected, VALUES, crs=32632), SPHERE).predict(template)
    cells = template.to_dataframe("_").reset_index()[["lon", "lat"]].to_numpy()
    assert_matches(result, pair(gk.Kriging(LON_LAT, SPHERE).predict(cells)), 1e-6)


def test_a_regular_grid_keeps_its_lon_lat_and_stays_regular(tmp_path):
    grid = gk.Grid((550e3, 5540e3, 590e3, 5570e3), 5000, crs=32632)
    kriging = gk.Kriging(LON_LAT, SPHERE)
    plain = kriging.predict(grid, block="cell")
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(
        *np.meshgrid(plain.x, plain.y)
    )
    template = plain.prediction.assign_coords(lon=(grid.dims, lon), lat=(grid.dims, lat))
    result = kriging.predict(template, block="cell")
    assert_matches(result, pair(plain))
    np.testing.assert_array_equal(result.lat, lat)
    gk.to_file(result, tmp_path / "map.tif")


def test_covariates_masks_and_gaps_on_the_same_cells():
    samples = gk.Samples(LON_LAT.coords, 2 * VALUES, covariates={"height": VALUES}, crs=4326)
    template = curvilinear()
    template["lon"] = template.lon.where(ROW + COLUMN > 0)
    kriging = gk.Kriging(samples, SPHERE, drift="height")
    result = kriging.predict(template, covariates={"height": template.T}, mask=template < 5)
    np.testing.assert_allclose(
        result.prediction, np.where((ROW < 5) & (ROW + COLUMN > 0), 2 * ROW, np.nan), atol=1e-9
    )
    draws = kriging.simulate(template, covariates={"height": template})
    assert draws.simulation.dims == ("realization", *DIMS)
    assert draws.simulation.isnull().sum() == 1


@pytest.mark.parametrize("name", ["curvilinear", "numbered"])
def test_it_is_written_with_its_coordinates_and_serves_as_a_template_again(tmp_path, name):
    kriging = gk.Kriging(LON_LAT, SPHERE)
    result = kriging.predict(TEMPLATES[name], chunks=4)
    for path in (tmp_path / "map.zarr", tmp_path / "map.nc"):
        gk.to_file(result, path)
        again = kriging.predict(path)
        xr.testing.assert_allclose(
            again.prediction.drop_vars("spatial_ref"), result.prediction.drop_vars("spatial_ref")
        )
        assert "GeoTransform" not in xr.open_dataset(path).spatial_ref.attrs
    gk.to_file(result, tmp_path / "map.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "map.csv")["lon"], LON.ravel())
    with pytest.raises(gk.KrigingError, match="only regular rasters"):
        gk.to_file(result, tmp_path / "map.tif")


@pytest.mark.parametrize("most", [None, 20])
@pytest.mark.parametrize("trend", [1, 2])
def test_a_trend_on_global_samples_is_in_spherical_harmonics(device, trend, most):
    def harmonics(coords):
        lon, lat = np.radians(coords.T)
        x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        return 30 * z + 10 * x + (trend - 1) * 20 * (z * z + x * y)

    random = np.random.default_rng(0)
    coords = np.c_[random.uniform(-180, 180, 500), np.degrees(np.arcsin(random.uniform(-1, 1, 500)))]
    search = most and gk.Neighborhood(most)
    kriging = gk.Kriging(
        gk.Samples(coords[:450], harmonics(coords[:450]), crs=4326),
        "0.1 Nug(0) + 1 Exp(1e6)",
        trend=trend,
        neighborhood=search,
        device=device,
    )
    np.testing.assert_allclose(kriging.predict(coords[450:]).prediction, harmonics(coords[450:]), atol=1e-8)
    noisy = gk.Samples(coords, harmonics(coords) + random.normal(size=500), crs=4326)
    assert gk.empirical_variogram(noisy, trend=trend).semivariance.mean() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", ["curvilinear", "numbered"])
def test_it_is_drawn_where_its_cells_lie(name):
    kriging = gk.Kriging(LON_LAT, SPHERE)
    result = kriging.predict(TEMPLATES[name])
    (mesh, *_) = gk.plot.result(result, contours=3)[0].collections
    corners = mesh.get_coordinates()
    np.testing.assert_allclose((corners[1:, 1:] + corners[:-1, :-1]) / 2, np.stack([LON, LAT], axis=2))
    np.testing.assert_allclose(mesh.get_array(), result.prediction)
    gapped = TEMPLATES[name].assign_coords(lon=TEMPLATES[name].lon.where(ROW > 0))
    (dots,) = gk.plot.result(kriging.predict(gapped), "prediction").collections
    assert dots.get_offsets().count() == 2 * 5 * 8
    pyplot.close("all")


def test_a_rotated_poles_own_crs_belongs_to_its_axes_and_not_to_its_lon_lat():
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
    axes = {"rlat": [-0.3, -0.2, 0.1], "rlon": [-5.2, -5.1, -4.7]}
    to_lon_lat = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(mapping), 4326, always_xy=True)
    lon, lat = to_lon_lat.transform(*np.meshgrid(axes["rlon"], axes["rlat"]))
    uneven = xr.DataArray(lon, axes | {"rotated_pole": ((), 0, mapping)}, ("rlat", "rlon"))
    labelled = uneven.assign_coords(lon=(uneven.dims, lon), lat=(uneven.dims, lat))
    kriging = gk.Kriging(LON_LAT, SPHERE)
    expected = pair(kriging.predict(np.c_[lon.ravel(), lat.ravel()]))
    for template in (uneven, labelled):
        assert_matches(kriging.predict(template), expected, 1e-6)


def test_a_rotated_geotiff(tmp_path):
    affine = rasterio.Affine.translation(20, 80) * rasterio.Affine.rotation(30) * rasterio.Affine.scale(5, -5)
    with rasterio.open(
        tmp_path / "turned.tif", "w", "GTiff", 8, 6, 1, dtype="uint8", transform=affine
    ) as file:
        file.write(ROW.astype("uint8"), 1)
    cells = np.column_stack(affine * (COLUMN.ravel() + 0.5, ROW.ravel() + 0.5))
    result = gk.Kriging(gk.Samples(COORDS, VALUES), MODEL).predict(tmp_path / "turned.tif")
    assert_matches(result, krige(COORDS, VALUES, cells))


def test_a_daily_covariate_on_its_cells_is_matched_by_time_and_its_file_is_spared(tmp_path):
    stack = gk.Samples(
        LON_LAT.coords, np.outer(VALUES, [2, 2]), covariates={"height": VALUES}, times=[1, 2], crs=4326
    )
    kriging, template = gk.Kriging(stack, SPHERE, drift="height"), curvilinear()
    daily = xr.concat([template + day for day in (3, 2, 1)], "time").assign_coords(time=[3, 2, 1])
    daily.to_netcdf(tmp_path / "daily.nc")
    result = kriging.predict(template, covariates={"height": tmp_path / "daily.nc"})
    np.testing.assert_allclose(result.prediction, [2 * (ROW + 1), 2 * (ROW + 2)], atol=1e-9)
    with pytest.raises(gk.KrigingError, match="input"):
        gk.to_file(result, tmp_path / "daily.nc", overwrite=True)
    with pytest.raises(gk.KrigingError, match="no layer for 1"):
        kriging.predict(template, covariates={"height": daily[:2]})

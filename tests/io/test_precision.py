import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import gpukrige as gk
from gpukrige.io.precision import Rounding
from gpukrige.lazy.slabs import Slab
from tests.io.jobs import assert_levels_are_means, surface


def rounded(name, values, error, **attrs):
    return Rounding({name: error}, {name: attrs})(Slab(0, {name: values}, {})).arrays[name]


@given(st.sampled_from(["f2", "f4", "f8"]).flatmap(lambda dtype: arrays(dtype, 20)), st.floats(1e-300, 1e300))
def test_every_number_stays_within_the_error(values, error):
    stored = rounded("prediction", values, error)
    finite = np.isfinite(values)
    assert stored.dtype == values.dtype
    np.testing.assert_array_equal(stored[~finite], values[~finite])
    assert (np.abs(stored[finite].astype(float) - values[finite].astype(float)) <= error).all()


@given(arrays("f8", 20, elements=st.floats(0, 1e6)), st.floats(1e-9, 1e3))
def test_a_variance_keeps_its_root_within_the_error_too(variance, error):
    stored = rounded("variance", variance, error)
    assert (np.abs(stored - variance) <= error).all()
    assert (np.abs(np.sqrt(stored) - np.sqrt(variance)) <= error).all()


def test_packing_and_fill_values_keep_their_meaning():
    values = np.array([-9999.0, -9999.9, 3.3])
    assert rounded("a", values, 4, _FillValue=-9999.0).tolist() == [-9999, -10_000, 0]
    assert rounded("a", values, 4, _FillValue=-10_000.0).tolist() == [-9999, -9999.9, 0]
    assert rounded("a", values, 4, scale_factor=8).tolist() == [-9999, -10_000, 3]


@pytest.fixture(scope="module")
def smooth():
    random = np.random.default_rng(0)
    samples = gk.Samples(random.uniform(0, 400, (40, 2)), random.normal(size=40), crs=32631)
    return (
        gk.Kriging(samples, "0.1 Nug(0) + 0.9 Exp(80)")
        .predict(gk.Grid((0, 0, 400, 400), 1), dtype="f4")
        .load()
    )


@pytest.mark.parametrize("name", ["map.zarr", "map.tif", "map.nc"])
def test_a_smooth_map_shrinks_to_a_third_and_gdal_reads_it(tmp_path, smooth, name):
    def write(path, **options):
        if name == "map.zarr":  # which any GDAL reads
            return gk.to_zarr(smooth, path, zarr_format=2, **options)
        return gk.to_file(smooth, path, **options)

    path = tmp_path / name
    assert write(path, precision=0.01).bytes < write(tmp_path / f"exact-{name}").bytes / 3
    address = {"map.zarr": f'ZARR:"{path}":/prediction', "map.nc": f'NETCDF:"{path}":prediction'}
    with rasterio.open(address.get(name, path)) as file:
        assert 0.005 < np.abs(file.read(1) - smooth.prediction.values).max() <= 0.01


def test_what_has_no_units_is_rounded_finely_unless_it_is_named(store, smooth):
    result = smooth.assign(probability=gk.exceedance(smooth, 0))
    gk.to_zarr(result, store, precision=0.5)
    errors = np.abs(xr.open_zarr(store) - result).max()
    assert errors.probability <= 1e-3 < 0.2 < errors.prediction <= 0.5
    assert xr.open_zarr(store).prediction.attrs["absolute_precision"] == 0.5

    gk.to_zarr(result, store, precision={"probability": 0.1}, overwrite=True)
    errors = np.abs(xr.open_zarr(store) - result).max()
    assert errors.prediction == 0 < 0.05 < errors.probability <= 0.1
    assert gk.store_info(store).precision == {"probability": 0.1}


def test_overviews_are_the_means_of_the_rounded_values(store):
    gk.to_zarr(surface(), store, precision=3, overviews=True, shards=32)
    assert assert_levels_are_means(store)


@pytest.mark.parametrize(
    ("name", "precision", "message"),
    [
        ("a.zarr", 0, "positive"),
        ("a.tif", float("nan"), "positive"),
        ("a.nc", {"predicton": 1}, "Did you mean 'prediction'"),
        ("a.zarr", {"status": 1}, "no variable of floats"),
        ("a.csv", 1, "Leave it out"),
    ],
)
def test_a_precision_that_means_nothing_is_refused(tmp_path, name, precision, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.to_file(surface(), tmp_path / name, precision=precision)
    assert not list(tmp_path.iterdir())


def test_a_store_resumes_only_at_its_own_precision(store):
    gk.to_zarr(surface(), store, precision=1, part="1/2")
    with pytest.raises(gk.KrigingError, match="precision was"):
        gk.to_zarr(surface(), store, resume=True)
    assert gk.to_zarr(surface(), store, resume=True, precision=1).complete


@pytest.mark.parametrize("name", ["fields.nc", "fields.zarr"])
def test_the_users_own_columns_are_rounded_only_by_name(tmp_path, name):
    own = {"parcel": [1001.0, np.nan], "probability": [0.1234567, 0.5], "variance": [1.25, 2.5]}
    fields = geopandas.GeoDataFrame(own, geometry=[shapely.box(0, 0, 30, 50), shapely.box(30, 0, 60, 50)])
    result = gk.Kriging(gk.Samples([[9, 9], [50, 40]], [3001, 3507]), "9e4 Exp(20)").predict(fields)
    gk.to_file(result.assign(rent=[7.5, 8.25]), tmp_path / name, precision=10)
    gk.to_file(xr.open_dataset(tmp_path / name), tmp_path / "again.nc", precision=10)
    stored = xr.load_dataset(tmp_path / "again.nc")
    for column, values in zip(
        ("parcel", "probability", "variance_input", "rent"), [*own.values(), [7.5, 8.25]], strict=True
    ):
        np.testing.assert_array_equal(stored[column], values)
    assert not (stored.prediction % 16).any()
    gk.to_file(result, tmp_path / "named.nc", precision={"parcel": 10})
    assert xr.load_dataset(tmp_path / "named.nc").parcel[0] == 1008

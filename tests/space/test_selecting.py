"""Selecting, reprojecting and exporting samples."""

import numpy as np
import pytest
from pyproj import Transformer

import gpukrige as gk

COORDS = np.array([[5.0, 52], [5.1, 52.2], [5.3, 52.1], [5.2, 52.4]])


def make(rows=slice(None)):
    return gk.Samples(
        COORDS[rows],
        np.array([1.0, 2, 3, 4])[rows],
        crs=4326,
        covariates={"height": np.array([5.0, 6, 7, 8])[rows]},
        error_variance=np.array([0.1, 0.2, 0.3, 0.4])[rows],
        strata=np.array(list("abab"))[rows],
        name="zinc",
        units="ppm",
    )


@pytest.mark.parametrize("rows", [slice(1, None, 2), [True, False, True, True], [3, 0, -2], np.uint8([1, 2])])
def test_a_selection_is_the_samples_of_those_rows(rows):
    some, direct = make()[rows], make(rows)
    assert some.digest == direct.digest
    np.testing.assert_array_equal(some.frame.origin, direct.frame.origin)
    np.testing.assert_array_equal(some.rows, np.arange(4)[rows])
    assert (some.name, some.units) == ("zinc", "ppm")
    assert not some.values.flags.writeable


def test_classes_that_are_left_out_are_forgotten():
    some = gk.Samples([0, 1, 2], ["clay", "peat", "sand"])[[2, 0]]
    assert (some.categories, some.values.tolist()) == (("clay", "sand"), [1, 0])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (0, r"samples\[\[0\]\]"),
        ("zinc", "a mask, a slice"),
        ([True], "1 entries for 4"),
        ([], "no samples"),
        ([False] * 4, "no samples"),
        ([4], "beyond"),
        ([0, -4], "repeats"),
        ([0.5], "one axis"),
        ((0, 1), "one axis"),
        (slice("a"), "Cannot select"),
    ],
)
def test_bad_selections_are_refused(rows, message):
    with pytest.raises(gk.KrigingError, match=message):
        make()[rows]


def test_numpy_still_takes_samples_as_one_object():
    assert np.array([make(), make()], dtype=object).shape == (2,)


def test_to_crs():
    moved = make().to_crs("EPSG:32631")
    expected = Transformer.from_crs(4326, 32631, always_xy=True).transform(*COORDS.T)
    np.testing.assert_allclose(moved.coords.T, expected)
    assert (moved.crs.to_epsg(), moved.units, moved.frame.spherical) == (32631, "ppm", False)
    with pytest.raises(gk.KrigingError, match="no CRS"):
        gk.Samples(COORDS).to_crs(4326)
    with pytest.raises(gk.KrigingError, match="Give a CRS"):
        make().to_crs(None)


def test_a_geodataframe_reads_back():
    layer = make()[1:].to_geodataframe()
    assert layer.index.tolist() == [1, 2, 3]
    back = gk.read_samples(layer, covariates="height", error_variance="error_variance", strata="stratum")
    assert (back.digest, back.units) == (make(slice(1, None)).digest, "ppm")
    layer.loc[1, "zinc"] = 0.0


def test_a_stack_becomes_a_long_table():
    stack = gk.Samples(COORDS[:2], [[1, np.nan], [3, 4]], times=[2001, 2002], covariates={"time": [7, 8]})
    table = stack.to_geodataframe().drop(columns="geometry")
    assert table.to_dict("list") == {"value": [1, 3, 4], "time": [2001, 2001, 2002], "time_": [7, 8, 8]}


def test_classes_heights_and_layouts():
    layer = gk.Samples([[0, 0, 1], [1, 1, 2]], ["sand", "clay"]).to_geodataframe()
    assert (layer["value"].tolist(), layer.geometry.z.tolist()) == (["sand", "clay"], [1, 2])
    assert list(gk.Samples(COORDS).to_geodataframe()) == ["geometry"]
    with pytest.raises(gk.KrigingError, match="along a line"):
        gk.Samples([0, 1]).to_geodataframe()

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import ListedColormap
from scipy.spatial import KDTree

import gpukrige as gk

LEVEL = xr.DataArray(np.zeros((2, 2)), {"y": [75.0, 25.0], "x": [25.0, 75.0]})


def scattered(count):
    return np.random.default_rng(0).uniform(0, 100, (count, 2))


def greys(ax):
    """The red channel of the rendered map, without its frame."""
    ax.figure.set_dpi(120)
    ax.figure.canvas.draw()
    left, bottom, right, top = ax.bbox.extents.astype(int)
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, 0].astype(int)
    return pixels[bottom + 3 : top - 3, left + 3 : right - 3]


@pytest.mark.parametrize("count", [20, 3000, 100_000])
@pytest.mark.parametrize("ground", [0, 255])
def test_samples_show_on_black_and_on_white_and_the_map_shows_between_them(count, ground):
    samples = gk.Samples(scattered(count))
    ax = gk.plot.result(LEVEL, samples=samples, cmap=ListedColormap([[ground / 255] * 3]))
    contrast = np.abs(greys(ax) - ground)
    assert np.count_nonzero(contrast > 80) >= min(count, 2000)
    assert np.mean(contrast < 20) > 0.7


def test_a_lone_sample_is_marked_beside_a_dense_survey():
    coords = np.insert(scattered(50_000) / 2, 7, [90, 90], axis=0)
    marked = gk.plot.result(LEVEL, samples=gk.Samples(coords)).collections[1].get_offsets()
    assert len(marked) <= 4000
    assert KDTree(marked).query(coords)[0].max() < np.hypot(100 / 60, 100 / 60)


def test_a_window_marks_all_of_its_own_samples():
    coords = 10 * scattered(50_000)
    marked = gk.plot.result(LEVEL, samples=gk.Samples(coords)).collections[1].get_offsets()
    np.testing.assert_array_equal(marked, coords[(coords <= 100).all(axis=1)])


@pytest.mark.parametrize("count", [20, 20_000])
def test_the_palest_samples_stand_out_from_the_ground(count):
    ax = gk.plot.samples(gk.Samples(scattered(count), np.ones(count)))
    ax.collections[0].set_cmap(ListedColormap(["white"]))
    assert np.ptp(greys(ax)) > 60


def test_contours_are_white_on_dark_colours_and_black_on_light_ones():
    ramp = LEVEL.copy(data=[[0, 10], [0, 10]])
    lines = gk.plot.result(ramp, contours=[1, 9], cmap="gray").collections[-1]
    np.testing.assert_array_equal(lines.get_edgecolor()[:, :3], [[1, 1, 1], [0, 0, 0]])


@pytest.mark.parametrize(("count", "key"), [(4000, []), (4001, ["some of the samples"])])
def test_a_key_says_when_marks_are_left_out(count, key):
    legend = gk.plot.result(LEVEL, samples=gk.Samples(scattered(count))).get_legend()
    assert [text.get_text() for text in (legend.get_texts() if legend else [])] == key


def test_the_marks_of_a_dense_lattice_do_not_form_stripes():
    lattice = np.indices((250, 250)).reshape(2, -1).T * 0.4
    marked = gk.plot.result(LEVEL, samples=gk.Samples(lattice)).collections[1].get_offsets()
    assert len(np.unique(marked[:, 0])) > 240


def test_samples_are_marked_only_when_they_are_given():
    samples = gk.Samples(scattered(9), np.arange(9))
    result = gk.Kriging(samples, "1 Exp(9)", device="numpy").predict(gk.Grid((0, 0, 100, 100), 25))
    for given, marked in ((None, [0, 0]), (False, [0, 0]), (samples, [1, 1])):
        assert [len(ax.collections) - 1 for ax in gk.plot.result(result, veil=False, samples=given)] == marked


def test_the_veil_has_a_key_and_leaves_the_map_its_bounds():
    samples = gk.Samples(500 + scattered(50) / 2, np.arange(50))
    result = gk.Kriging(samples, "1 Exp(9)", device="numpy").predict(gk.Grid((500, 500, 600, 600), 10))
    left, right = gk.plot.result(result)
    assert [text.get_text() for text in left.get_legend().get_texts()] == ["extrapolated"]
    assert right.get_legend() is None
    assert left.get_xlim() == left.get_ylim() == (500, 600)


def test_a_lone_sample_is_drawn_large_beside_a_dense_survey():
    coords = np.vstack([scattered(20_000) / 4, [90, 90]])
    areas = gk.plot.samples(gk.Samples(coords, coords[:, 0])).collections[0].get_sizes()
    assert areas[-1] > 5 * np.median(areas)

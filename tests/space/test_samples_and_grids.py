import numpy as np
import pandas as pd
import pytest

import gpukrige as gk
from gpukrige import resources
from gpukrige.arrays import stable_order


@pytest.mark.parametrize("shift", [0, 1e-12])
@pytest.mark.parametrize(("policy", "expected"), [("mean", 2), ("first", 1)])
def test_coincident_samples_are_merged_with_one_warning(shift, policy, expected):
    with pytest.warns(gk.KrigingWarning, match="2 samples are coincident") as caught:
        samples = gk.Samples([[0, 0], [shift, 0], [1, 0]], [1, 3, 5], duplicates=policy)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert samples.values.tolist() == [expected, 5]
    assert samples.rows.tolist() == [0, 2]


def test_merging_can_be_refused_and_close_samples_are_kept():
    with pytest.raises(gk.KrigingError, match=r"coincident, as at \(4, 7\)"):
        gk.Samples([[4, 7], [1, 0], [4, 7]], [1, 3, 5], duplicates="error")
    assert len(gk.Samples([[0, 5_750_000], [0, 5_750_000.001], [1e5, 5e6]], [1, 2, 3])) == 3


def test_merging_on_the_sphere_and_in_a_stack():
    coords = [[180, 5], [-180, 5], [10, 90], [70, 90]]
    stack = [[1, np.nan], [3, 4], [np.nan, 1], [7, 2]]
    with pytest.warns(gk.KrigingWarning):
        mean, first = (
            gk.Samples(coords, stack, crs=4326, error_variance=2, duplicates=how) for how in ("mean", "first")
        )
    assert mean.values.tolist() == [[2, 4], [7, 1.5]]
    assert first.values.tolist() == [[1, 4], [7, 1]]
    assert (mean.error_variance.tolist(), first.error_variance.tolist()) == ([1, 1], [2, 2])


def test_incomplete_samples_are_dropped_and_counted():
    values = np.ma.array([np.nan, 1, np.inf, 3, 4, 5], mask=[0, 0, 0, 1, 0, 0])
    with pytest.warns(gk.KrigingWarning, match="Dropped 4 of 6"):
        samples = gk.Samples(
            pd.Series([0, None, 2, 3, 4, 5], dtype="Int64"), values, covariates={"a": range(6)}
        )
    assert samples.coords.ravel().tolist() == samples.covariates["a"].tolist() == [4, 5]


def test_samples_are_a_frozen_copy():
    values = np.array([1.0, 2.0])
    samples = gk.Samples([0, 1], values)
    values[0] = 9
    assert samples.values[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        samples.values[0] = 9


@pytest.mark.parametrize(
    ("coords", "values", "options", "message"),
    [
        ([], [], {}, "no samples"),
        ([0, 1], [np.nan, np.nan], {}, "None of the 2"),
        ([0, 1], [1], {}, "one row for each"),
        (np.zeros((2, 4)), [1, 2], {}, "1 to 3 columns"),
        ([0, 1], ["1.5", "<0.5"], {}, "real numbers"),
        ([0, 1], [1, 2], {"error_variance": [1, -1]}, "negative"),
        ([0, 1], [1, 2], {"duplicates": "last"}, "duplicates"),
        ([0, 1], [1, 2], {"times": [1]}, "one row for each"),
        ([[0, 12_000_000]], [1], {"crs": 4326}, "latitude 12,000,000"),
        ([[0, 0, 1e200]], [1], {"crs": 4326}, "coordinate of size"),
        ([[0, 0]], [1], {"crs": "EPSG:999999"}, "not a known CRS"),
    ],
)
def test_bad_samples(coords, values, options, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.Samples(coords, values, **options)


@pytest.mark.parametrize(
    ("origin", "step", "cells"), [(5_750_000.3, 0.1, 30_007), (-179.75, 1 / 1200, 43_200), (0, 0.1, 3)]
)
def test_decimal_steps_give_the_intended_cells(origin, step, cells):
    grid = gk.Grid((origin, 0, origin + cells * step, step), step)
    assert grid.shape == (1, cells)
    assert grid.coords["x"][-1] == pytest.approx(origin + (cells - 0.5) * step, abs=2e-9)


def test_a_grid_keeps_its_north_west_corner():
    grid = gk.Grid((0, 0, 25, 25), (10, 20))
    assert grid.bounds == (0, -15, 30, 25)
    assert grid.coords["y"].tolist() == [15, -5]
    assert gk.Grid((0, 0, 0, 2, 3, 4), 1).dims == ("z", "y", "x")


def test_a_grid_around_lon_lat_crosses_the_date_line_and_stops_at_the_pole():
    assert gk.Grid.around(gk.Samples([[179, 0], [-178, 1]], crs=4326), 1).bounds == (179, 0, 182, 1)
    assert gk.Grid.around(gk.Samples([[0, 80], [5, 90]], crs=4326), 7, margin=2).bounds[3] == 90
    assert gk.Grid.around(gk.Samples([[3, 3]])).shape == (1, 1)


@pytest.mark.parametrize(
    ("bounds", "resolution", "message"),
    [
        ((0, 0, 1), 1, "bounds must be"),
        ((0, 1, 5, 0), 1, "minima first"),
        ((0, 0, 1, 1), 0, "positive"),
        ((0, 0, 1, 1), (1, 1, 1), "3 numbers for 2 axes"),
        ((0, 0, 1e5, 1e5), 1e-4, "units of the coordinates"),
        ((0, 0, 1e5, 1e5), 1e-320, "units of the coordinates"),
    ],
)
def test_bad_grids(bounds, resolution, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.Grid(bounds, resolution)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": "1000000"},
        ),
        (
            "3:cpu,cpuacct:/job\n2:memory:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "1000000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_control_groups_limit_cores_and_memory(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_CGROUP", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    assert (resources.usable_cores(), resources.usable_memory()) == (1, 1_000_000)


@pytest.mark.parametrize("distinct", [3, 50_000, 10**12])
def test_the_quick_order_is_the_stable_one(distinct):
    keys = np.random.default_rng(0).integers(distinct, size=70_000)
    np.testing.assert_array_equal(stable_order(keys), np.argsort(keys, kind="stable"))

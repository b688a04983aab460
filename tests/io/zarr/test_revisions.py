"""Replacing a cube's layers and filling in missing ones, through kills and damage."""

import json
import random
import re
import shutil
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.io.zarr.verification import verify
from gpukrige.lazy.job import Layers
from tests.io.jobs import Slope, assert_holds, assert_levels_are_means, contents, days, events, fail, on_grid

pytestmark = pytest.mark.usefixtures("small_overviews")

GRID = gk.Grid(bounds=(180_000, 330_000, 180_160, 330_160), resolution=(10, 20), crs="EPSG:28992")


class Table(Slope):
    """Any days, each with its own scale."""

    def __init__(self, scales, log=None, **options):
        self.days, self.scales = np.array(list(scales)), np.array(list(scales.values()))
        super().__init__(
            log,
            layers=Layers("time", np.datetime64("2026-01-01", "ns") + self.days.astype("m8[D]")),
            **options,
        )
        self.attrs["samples_digest"] = str(scales)

    def inputs(self, layer):
        return f"day {self.days[layer]} at scale {self.scales[layer]}"

    def compute(self, locations, layers):
        arrays = super().compute(locations, layers)
        base = 2 * arrays["variance"] * self.scales[layers, None]
        return arrays | {"prediction": base + self.days[layers, None], "variance": base / 2}


def table(scales, log=None, **options):
    """8 × 16 cells in two chunks."""
    return on_grid(Table(scales, log, **options), GRID, {"x": 8, "y": 8})


def append(store, scales, log=None, **options):
    return gk.to_zarr(table(scales, log), store, append=True, **options)


def begun(store, scales, length, **options):
    """A cube whose chunks hold this many layers."""
    append(store, dict(list(scales.items())[:length]), overviews=True, **options)
    append(store, scales)
    return store


def assert_cube(store, scales):
    expected = table(dict(sorted(scales.items())))
    assert_holds(store, expected)
    assert_holds(store, expected, consolidated=False)
    assert assert_levels_are_means(store) == 2
    assert verify(store, repair=False).whole
    assert dict(gk.store_info(store).cells) == {"solved": 104 * len(scales), "masked": 24 * len(scales)}
    assert not [path for path in (store / "gpukrige").iterdir() if path.name.startswith(("aside", "done"))]


def read(store, group=None):
    """The prediction of each day."""
    cube = xr.open_zarr(store, chunks=None, group=group).prediction.load()
    return dict(zip((cube.indexes["time"] - pd.Timestamp("2026-01-01")).days, cube.values, strict=True))


def is_part_of(cells, whole):
    return bool((np.isnan(cells) | np.isclose(cells, whole, 1e-6)).all())


FIVE = dict.fromkeys(range(5), 1)
GAPS = dict.fromkeys([1, 2, 4, 5, 7], 1)


@pytest.mark.parametrize("length", [1, 3])
@pytest.mark.parametrize("options", [{}, {"zarr_format": 2}, {"shards": {"x": 16}}], ids=str)
def test_a_corrected_day_is_refused_by_its_name_and_replaced_on_request(store, log, length, options):
    before = contents(begun(store, FIVE, length, **options))
    corrected = FIVE | {1: 2, 5: 1}
    for write in (gk.dry_run, gk.to_zarr):
        with pytest.raises(gk.KrigingError, match=r"other values at time 2026-01-02, from .* --replace"):
            write(table(corrected, log), store, append=True)
    assert contents(store) == before
    assert not events(log, "solve")
    append(store, corrected, replace=True)
    assert_cube(store, corrected)

    before = contents(store)
    assert append(store, corrected, log, replace=True).chunks_written == 0
    assert contents(store) == before
    assert not events(log, "solve")


@pytest.mark.parametrize("length", [1, 2, 5])
@pytest.mark.parametrize("late", [[0], [3], [6, 0, 3, 9]], ids=str)
def test_a_missing_day_goes_to_its_place(store, length, late):
    append(begun(store, GAPS, length), dict.fromkeys(late, 3))
    assert_cube(store, GAPS | dict.fromkeys(late, 3))
    assert append(store, GAPS | dict.fromkeys(late, 3)).chunks_written == 0


def test_a_replacement_that_cannot_run_changes_nothing(store, log):
    before = contents(begun(store, FIVE, 3))
    with pytest.raises(gk.KrigingError, match="unusable"):
        gk.to_zarr(table({1: 2}, log, fault=("solve", 0, fail)), store, append=True, replace=True)
    with pytest.raises(gk.KrigingError, match="An input is read from"):
        gk.to_zarr(
            xr.open_zarr(store).isel(time=[1]).pipe(lambda day: day.assign(variance=day.variance * 2)),
            store,
            append=True,
            replace=True,
        )
    with pytest.raises(gk.KrigingError, match="Add --append"):
        gk.to_zarr(table({1: 2}), store, replace=True)
    assert contents(store) == before


@pytest.mark.slow
@pytest.mark.parametrize("length", [1, 3])
@pytest.mark.parametrize("change", [{2: 2}, {3: 2}], ids=["replaced", "filled in"])
def test_a_kill_at_any_point_shows_no_wrong_cell_and_a_rerun_finishes(
    store, tmp_path, killed, length, change
):
    start, end = begun(tmp_path / "start.zarr", GAPS, length), begun(tmp_path / "end.zarr", GAPS | change, 1)
    (day,) = change
    moved = [] if day in GAPS else [each for each in GAPS if each > day]
    nth = 0
    while killed(lambda: append(shutil.copytree(start, store), change, replace=True), nth):
        for group in (None, "overview_2", "overview_4"):
            old, new = read(start, group), read(end, group)
            for each, cells in read(store, group).items():
                assert is_part_of(cells, new[each]) or is_part_of(cells, old[each]), (nth, group, each)
                if each != day and each not in moved:
                    np.testing.assert_array_equal(cells, old[each])
        if gk.store_info(store).complete:
            assert any(xr.open_zarr(store).equals(xr.open_zarr(each)) for each in (start, end))
        assert not verify(store, repair=False).damaged_chunks
        append(store, change, replace=True)
        assert_cube(store, GAPS | change)
        shutil.rmtree(store)
        nth += 3 if (length, day) == (3, 2) else 7
    assert nth > 60


def test_a_killed_replacement_can_be_taken_back(store):
    begun(store, FIVE, 3)
    assert not append(store, {1: 2}, replace=True, part="1/2").complete
    with pytest.warns(gk.KrigingWarning, match="replaces another"):
        append(store, {1: 1})
    assert_cube(store, FIVE)


@pytest.mark.parametrize("key", ["prediction/c/1/0/1", "gpukrige/aside_2/3.zip"])
def test_kept_layers_have_their_checksums_while_their_chunks_are_rewritten(store, key):
    begun(store, dict.fromkeys(range(4), 1), 3)
    append(store, {4: 1}, part="1/2")
    if key.endswith(".zip"):
        shutil.copyfile(store / "gpukrige/aside_2/2.zip", store / key)
    shutil.copyfile(store / "prediction/c/1/0/0", store / "prediction/c/1/0/1")
    assert verify(store, repair=False).damaged_chunks == ["prediction/c/1/0/1"]
    with pytest.raises(gk.KrigingError, match="Append time 2026-01-04 to 2026-01-05 together"):
        append(store, {4: 1})
    append(store, FIVE)
    assert_cube(store, FIVE)


@pytest.mark.parametrize(
    "key", ["overview_2/status/c/1/0/0", "overview_4/variance/c/1/0/0", "overview_2/zarr.json"]
)
def test_a_missing_overview_does_not_stop_the_next_day(store, key):
    (begun(store, dict.fromkeys(range(4), 1), 3) / key).unlink()
    with warnings.catch_warnings(action="ignore", category=gk.KrigingWarning):
        append(store, {4: 1})
    assert_cube(store, FIVE)


@pytest.mark.parametrize("key", ["zarr.json", "time/c/0", "x/c/0", "status/zarr.json"])
def test_the_labels_of_a_cube_are_restored(store, key):
    before = contents(begun(store, FIVE, 3))
    (store / key).unlink()
    assert verify(store, repair=True).whole
    assert contents(store) == before


def test_without_its_catalogue_a_cube_knows_its_layers_by_their_values(store):
    next((begun(store, FIVE, 3) / "gpukrige").glob("catalog*")).unlink()
    with pytest.raises(gk.KrigingError, match="other values at time 2026-01-03,"):
        append(store, FIVE | {2: 1.001})
    append(store, FIVE | {5: 1})
    assert_cube(store, FIVE | {5: 1})


def test_a_first_day_that_was_killed_can_be_replaced(store):
    append(store, {0: 5}, overviews=True, part="1/2")
    with pytest.raises(gk.KrigingError, match="other values at time 2026-01-01"):
        append(store, {0: 1})
    append(store, {0: 1, 1: 1}, replace=True)
    assert_cube(store, {0: 1, 1: 1})


@pytest.mark.slow
def test_parts_that_start_together_replace_one_day(store):
    gk.to_zarr(days(0, 3), store, append=True, overviews=True)
    gk.to_zarr(days(1, 2, scale=2), store, append=True, replace=True)
    log = store.with_name("log")
    job = {
        "output": str(store),
        "log": str(log),
        "append": True,
        "replace": True,
        "layers": [1, 2],
        "company": 3,
    }
    command, root = [sys.executable, "-m", "tests.io.program"], Path(__file__).parents[3]
    parts = [subprocess.Popen([*command, json.dumps(job | {"part": f"{n}/3"})], cwd=root) for n in (1, 2, 3)]
    assert [part.wait() for part in parts] == [0, 0, 0]
    assert_holds(store, days(0, 3))
    assert verify(store, repair=False).whole


class History:
    """A cube's life. `scales` are its days as they should be, and the run that is `owed` is unfinished."""

    def __init__(self, store, killed, seed):
        self.store, self.killed, self.random = store, killed, random.Random(seed)
        self.scales = dict.fromkeys(range(3, 3 + self.random.randint(1, 3)), 1)
        self.owed = {}
        append(store, self.scales, overviews=True)

    def run(self, change):
        """It comes alone, as a daily file does. If the cube asks for other days too, it gets the table."""
        try:
            append(self.store, self.owed | change, replace=True)
        except gk.KrigingError as error:
            assert "is unfinished" in str(error)  # noqa: PT017
            append(self.store, self.scales, replace=True)

    def change(self):
        change = {
            self.random.randrange(10): self.random.randint(1, 3) for _ in range(self.random.randint(1, 2))
        }
        self.scales |= change
        nth = self.random.choice([self.random.randrange(120), 10**6])
        self.owed = self.owed | change if self.killed(lambda: self.run(change), nth) else {}

    def damage(self):
        chunks = [key for key in sorted(contents(self.store)) if re.search(r"/c(/\d+){3}$|/counts/", key)]
        if not chunks:
            return
        path = self.store / self.random.choice(chunks)
        neighbor = path.with_name("1" if path.name == "0" else "0")
        harms = [path.unlink, lambda: path.write_bytes(b"rot"), lambda: shutil.copyfile(neighbor, path)]
        with suppress(FileNotFoundError):
            self.random.choice(harms)()

    def repair(self):
        self.killed(
            lambda: verify(self.store, repair=True), self.random.choice([self.random.randrange(15), 10**6])
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
@pytest.mark.parametrize("seed", range(10))
def test_any_history_ends_in_the_cube_that_is_written_at_once(store, killed, seed):
    history = History(store, killed, seed)
    for step in history.random.choices([history.change, history.damage, history.repair], [3, 2, 1], k=14):
        step()
    append(store, history.scales, replace=True)
    verify(store, repair=True)
    append(store, history.scales)
    assert_cube(store, history.scales)

"""The dry run, the job file and the batch system, as they meet a store."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.cli.main import main
from tests.io.jobs import contents

JOB = "krige soil.csv --value zinc --model '1 Exp(20)' --resolution 10 --chunks 4"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o out.zarr --resume --max-samples 5", "neighborhood was"),
        ("-o out.zarr --part 2/2 --dtype float64", "type was"),
        ("-o out.zarr --resume --zarr-format 2", "zarr_format was"),
        ("-o new.zarr --shards 6", "whole number of chunks"),
    ],
)
def test_a_dry_run_refuses_what_the_real_run_refuses(run, flags, message):
    run(f"{JOB} -o out.zarr --part 1/2")
    before = contents(".")
    for dry in ("--dry-run", ""):
        assert message in run(f"{JOB} {flags} {dry}", status=1).err
    run(f"{JOB} -o out.zarr --resume --dry-run")
    assert contents(".") == before


def test_a_dry_run_refuses_points_as_a_geotiff(run):
    said = run("krige soil.csv --value zinc --plain --at soil.csv -o out.tif --dry-run", status=1).err
    assert "only regular rasters" in said


@pytest.mark.parametrize(
    ("in_file", "flag", "done"),
    [
        ("resume", "--overwrite", "9 chunks"),
        ("overwrite", "--resume", "4 chunks"),
        ("overwrite", "--part 2/2", "4 chunks"),
    ],
)
def test_a_flag_wins_over_the_opposite_switch_in_a_job_file(run, in_file, flag, done):
    run(f"{JOB} -o out.zarr --part 1/2")
    Path("job.toml").write_text(f"{in_file} = true")
    assert f"Wrote out.zarr: {done}" in run(f"{JOB} -o out.zarr --config job.toml {flag}").err
    assert gk.store_info("out.zarr").complete


def test_a_step_with_fewer_cores_than_slurm_granted_says_so(run, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "100000")
    assert "srun --cpus-per-task" in run(f"{JOB} -o out.zarr").err
    assert "srun" not in run(f"{JOB} -o out.zarr --overwrite --threads 1").err


def test_an_unfinished_store_keeps_the_square_cells_that_it_began_with(run, table):
    section = pd.read_csv("soil.csv")
    section.assign(y=section.y / 200).to_csv("section.csv", index=False)
    job = "krige section.csv --value zinc --model '1 Exp(20)' --chunks 100"
    run(f"{job} -o old.zarr --resolution 0.2 --part 1/2")
    run(f"{job} -o old.zarr --resume")
    run(f"{job} -o new.zarr")
    assert gk.store_info("old.zarr").sizes["y"] < 5 < gk.store_info("new.zarr").sizes["y"]


def test_no_crs_holds_for_the_table_of_targets_too(run, table):
    planar = (pd.read_csv("soil.csv")[["x", "y", "zinc"]] * 50).rename(columns={"x": "lon", "y": "lat"})
    planar.to_csv("planar.csv", index=False)
    run("krige planar.csv --crs none --model '1 Exp(900)' --at planar.csv -o out.csv")
    assert pd.read_csv("out.csv").prediction.tolist() == pytest.approx(planar.zinc.tolist(), rel=1e-5)


@pytest.fixture
def rain(table):
    """A table for each of three days, in which other gauges have reported."""
    random = np.random.default_rng(0)
    gauges = pd.DataFrame(random.uniform(0, 100, (60, 2)), columns=["x", "y"])
    tables = []
    for number, day in enumerate(["2026-01-01", "2026-01-02", "2026-01-03"]):
        gauged = gauges.sample(50, random_state=number).assign(date=day)
        gauged["rain"] = np.exp(
            number * np.sin(gauged.x / 20) + np.cos(gauged.y / 30) + random.normal(0, 0.1, 50)
        )
        gauged.to_csv(f"day{number}.csv", index=False)
        tables.append(gauged)
    pd.concat(tables).to_csv("days.csv", index=False)


def test_days_that_are_appended_take_the_stores_grid_and_equal_one_run(run, rain):
    job = "--time date --crs EPSG:32631 --model '0.1 Nug(0) + 1 Exp(30)' --dtype float64"
    for number in (0, 1, 1, 2):
        run(f"krige day{number}.csv {job} --resolution 4 --append --overviews --stac item.json -o cube.zarr")
    run(f"krige days.csv {job} --like cube.zarr -o once.zarr")
    xr.testing.assert_allclose(xr.open_zarr("cube.zarr"), xr.open_zarr("once.zarr"), rtol=1e-9)
    assert "2026-01-03" in Path("item.json").read_text()


def test_each_appended_day_makes_its_own_automatic_choices(run, rain):
    for number in range(3):
        run(f"krige day{number}.csv --time date --crs EPSG:32631 --resolution 4 --append -o cube.zarr")
    run("krige day2.csv --time date --like cube.zarr --crs EPSG:32631 -o alone.zarr")
    cube, alone = (gk.quantile(xr.open_zarr(name), 0.9) for name in ("cube.zarr", "alone.zarr"))
    xr.testing.assert_allclose(cube.isel(time=[2]), alone)


@pytest.mark.parametrize(
    ("flags", "errors"),
    [
        ("--precision 0.5", {"prediction": 0.5, "variance": 0.5}),
        ("--precision prediction=0.5 --precision variance=2", {"prediction": 0.5, "variance": 2}),
    ],
)
def test_precision_is_one_number_or_one_for_each_variable(run, rain, flags, errors):
    run(
        f"krige day0.csv --value rain --crs EPSG:32631 --model '1 Exp(30)' --resolution 4 {flags} -o map.zarr"
    )
    assert gk.store_info("map.zarr").precision == errors


@pytest.mark.parametrize("flag", ["--resume", "--append", "--part=1/1"])
def test_a_job_that_goes_on_replaces_its_own_choices_and_no_other_file(tmp_path, monkeypatch, flag):
    def krige(output, choices):
        with pytest.raises(SystemExit) as stop:
            main(
                [
                    "krige",
                    "a.csv",
                    "--time=day",
                    "--resolution=5",
                    flag,
                    "--save-choices",
                    choices,
                    "-o",
                    output,
                ]
            )
        return stop.value.code

    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text(
        "x,y,day,v\n" + "".join(f"{k},{k * k % 11},2026-01-01,{k % 5}\n" for k in range(12))
    )
    Path("catalog.json").write_text('{"type": "Catalog"}')
    assert [krige("a.zarr", "a.json"), krige("a.zarr", "a.json")] == [0, 0]
    before = {name: Path(name).read_text() for name in ("a.json", "catalog.json")}
    assert [krige("b.zarr", name) for name in before] == [1, 1]
    assert {name: Path(name).read_text() for name in before} == before

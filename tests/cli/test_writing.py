"""The dry run, the job file and the batch system, as they meet a store."""

from pathlib import Path

import pandas as pd
import pytest

import gpukrige as gk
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

"""`--json`, and the exit status of an unfinished store."""

import json
import subprocess
from pathlib import Path
from types import MappingProxyType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gpukrige as gk
from gpukrige.cli.commands import benchmark
from gpukrige.cli.commands import compile as compile_command
from gpukrige.cli.output import json_lines, progress
from gpukrige.jit.kinds import KINDS
from tests.methods.space_time.networks import listed, network
from tests.truth import MODEL

KRIGE = f"krige soil.csv --value zinc --model '{MODEL}' --bounds 0 0 100 100 --resolution 5 --chunks 10"


def events_in(text):
    """Every line must be a JSON object, without the NaN and Infinity that Python would accept."""
    return [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]


def only(name, printed):
    (event,) = [event for event in events_in(printed.out) if event["event"] == name]
    return event


@pytest.fixture
def wanted():
    json_lines.set_wanted(True)
    yield
    json_lines.set_wanted(False)


def test_any_value_makes_one_line_of_strict_json(wanted, capsys):
    fields = {
        "numbers": np.array([1.5, np.nan, -np.inf], "float32"),
        "counts": MappingProxyType({3: np.int64(4)}),
        "flag": np.True_,
        "days": (np.datetime64("2005-03-01T00:00:00", "ns"), pd.Timestamp("2005-03-02")),
        "path": Path('two\nlines "é"'),
    }
    json_lines.emit("trial", fields)
    assert events_in(capsys.readouterr().out) == [
        {
            "event": "trial",
            "numbers": [1.5, None, None],
            "counts": {"3": 4},
            "flag": True,
            "days": ["2005-03-01T00:00:00.000000000", "2005-03-02T00:00:00"],
            "path": 'two\nlines "é"',
        }
    ]


@pytest.mark.parametrize("quiet", ["", "--quiet"])
def test_a_job_reports_its_progress_and_then_its_result(run, quiet):
    said = run(f"{KRIGE} -o out.zarr --json {quiet}")
    *steps, result = events_in(said.out)
    assert [(step["event"], step["done"], step["total"]) for step in steps] == [
        ("progress", done, 4) for done in range(5)
    ]
    assert [steps[0]["seconds_left"], steps[-1]["seconds_left"]] == [None, 0]
    assert (result["event"], result["complete"], result["chunks_written"]) == ("result", True, 4)
    assert ("Read 60 rows" in said.err) == (not quiet)


def test_a_dry_run_gives_a_forecast(run):
    forecast = only("forecast", run(f"{KRIGE} -o out.zarr --part 1/2 --dry-run --json"))
    assert (forecast["path"], forecast["cells"], forecast["chunks"]) == ("out.zarr", 400, 2)
    assert min(forecast["bytes"], forecast["memory"], forecast["seconds"]) > 0


def test_progress_is_neither_a_flood_nor_silent(wanted, capsys, monkeypatch):
    monkeypatch.setattr(progress, "building_seconds", lambda: 0.0)

    def events_at(seconds_a_chunk):
        report = progress.Events(iter(np.arange(5001) * seconds_a_chunk).__next__)
        for done in range(5000, 10_001):  # Half was finished by an earlier run.
            report(done, 10_000)
        return events_in(capsys.readouterr().out)

    assert [event["done"] for event in events_at(0.001)] == list(range(5000, 10_001, 100))
    slow = events_at(2.0)
    assert set(np.diff([event["seconds"] for event in slow])) == {10}
    assert all(event["seconds_left"] == 2 * (10_000 - event["done"]) for event in slow[1:])


def test_the_exit_status_tells_an_unfinished_store_only_when_asked(run):
    assert only("result", run(f"{KRIGE} -o out.zarr --part 1/4 --json"))["chunks_missing"] == 3
    assert "unfinished" in run("info out.zarr").out
    assert "unfinished" in run("info out.zarr --check", status=3).out
    store = only("store", run("info out.zarr --check --json", status=3))
    assert (store["complete"], store["chunks_done"], store["chunks_total"]) == (False, 1, 4)
    assert store["sizes"] == {"y": 20, "x": 20}
    verdict = only("verdict", run("verify out.zarr --json", status=3))
    assert (verdict["whole"], verdict["sound"], verdict["damaged_chunks"]) == (False, 1, [])

    run(f"{KRIGE} -o out.zarr --resume")
    assert only("store", run("info out.zarr --check --json"))["cells"] == {"solved": 400}
    assert only("verdict", run("verify out.zarr --json"))["whole"] is True

    Path("out.zarr/prediction/c/1/0").write_bytes(b"damage")
    run("info out.zarr --check")
    assert only("verdict", run("verify out.zarr --json", status=1))["damaged_chunks"] == ["prediction/c/1/0"]
    run("info absent.zarr --check", status=1)
    assert "without a store" in run("info --check", status=1).err


def test_the_machine(run):
    machine = only("machine", run("info --json"))
    assert (machine["version"], machine["libraries"]["numpy"]) == (gk.__version__, np.__version__)
    assert f"{machine['cores']} usable cores" in run("info").out


def test_the_benchmark_has_an_event_for_each_row(run, monkeypatch):
    """A made-up GPU is three times as fast as the CPU, and wrong."""
    measured = {"cpu": (10.0, np.zeros(2)), "cuda": (30.0, np.array([0.0, 0.5]))}
    monkeypatch.setattr(benchmark, "cards", lambda: [SimpleNamespace(number=0)])
    monkeypatch.setattr(benchmark, "fault_in", lambda card, trial: None)
    monkeypatch.setattr(benchmark, "_measure", lambda job, device: measured[device])
    events = events_in(run("info --benchmark --json", status=1).out)
    checks = ["gpu_check"] * len(benchmark.EVERY_CHECK)
    jobs = ["benchmark"] * len(benchmark.JOBS)
    assert [event["event"] for event in events] == ["machine", *checks, *jobs, "error"]
    assert (events[-2]["cpu"], events[-2]["gpu"], events[-2]["difference"]) == (10, 30, 0.5)


@pytest.mark.filterwarnings("default::gpukrige.errors.KrigingWarning")
def test_warnings_and_errors_are_text_and_events(run, table):
    pd.concat([table, table[:1]]).to_csv("soil.csv", index=False)
    said = run(f"{KRIGE} -o out.zarr --json")
    assert f"Warning: {only('warning', said)['message']}\n" in said.err
    said = run(f"{KRIGE} -o out.zarr --json", status=1)
    assert said.err == f"Error: {only('error', said)['message']}\n"


def test_flags_that_cannot_be_read_are_an_event(run):
    assert "--colour" in only("error", run("info --colour --json", status=2))["message"]
    assert "absent.toml" in only("error", run("info --config absent.toml --json", status=1))["message"]
    assert run("info --colour", status=2).out == ""


def test_a_job_file_asks_for_events(run):
    Path("job.toml").write_text("json = true")
    only("machine", run("info --config job.toml"))
    assert "--output" in only("error", run("krige soil.csv --config job.toml", status=2))["message"]
    assert run("info").out.startswith("gpukrige")


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
def test_variogram(run):
    said = run("variogram soil.csv --value lead --bins 0 10 20 30 45 --shapes Sph -o m.json --json")
    event = only("variogram", said)
    samples = gk.read_samples("soil.csv", value="lead")
    expected = gk.empirical_variogram(samples, bins=[0, 10, 20, 30, 45])
    assert [row["semivariance"] for row in event["empirical"]] == list(expected.semivariance.values)
    assert len(event["candidates"]) == 1
    assert event["model"] == str(gk.Variogram.load("m.json"))
    assert only("result", said)["path"] == "m.json"


def test_the_model_of_several_variables_is_text_for_the_model_flag(run):
    read = "soil.csv --value zinc --secondary lead"
    model = only("variogram", run(f"variogram {read} --shapes Sph --json"))["model"]
    assert model.count(";") == 2
    run(f"krige {read} --model '{model}' --resolution 50 -o out.csv")


def test_variogram_in_space_and_time(run):
    places, days, values = listed(*network())
    pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "day": days, "pm": values}).to_csv("days.csv")
    said = run("variogram days.csv --value pm --time day --space-time --shapes metric -o v.csv --json")
    event = only("variogram", said)
    assert [row["pairs"] for row in event["empirical"]] == list(pd.read_csv("v.csv").pairs)
    assert event["model"].startswith("joint:")


def test_validate(run):
    scores = only("validation", run(f"validate soil.csv --value zinc --model '{MODEL}' --json"))
    expected = gk.Kriging(gk.read_samples("soil.csv", value="zinc"), MODEL).cross_validate()
    assert scores["rmse"] == pytest.approx(float(expected.rmse), rel=1e-12)
    baseline = only("validation", run("validate soil.csv --value zinc --method nearest --json"))
    assert baseline["msse"] is None


def test_plot(run):
    assert only("result", run("plot soil.csv --value zinc -o samples.png --json"))["path"] == "samples.png"


def test_compile(run, monkeypatch, tmp_path):
    """Building takes minutes, so only what is said about it is tested here."""
    kernel = SimpleNamespace(folder=lambda: tmp_path)
    monkeypatch.setattr(compile_command.kernels, "build_ahead", lambda jobs: [kernel, kernel])
    monkeypatch.setattr(compile_command, "usable_cores", lambda: 1)
    event = only("compiled", run("compile --json"))
    assert (event["kernels"], event["folder"]) == (2, str(tmp_path))

    commands = []

    def record(command, env):
        commands.append(command)
        return SimpleNamespace(returncode=0)

    monkeypatch.setattr(subprocess, "run", record)
    assert run("compile all --json").out == ""
    assert [command[-1] for command in commands] == ["--json"] * len(KINDS)

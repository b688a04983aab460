"""No output holds a sample's place or value, and no message the secrets of a URL."""

import http.server
import json
import logging
import re
import threading
import traceback
from functools import partial
from http.client import InvalidURL

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import gpukrige as gk
from gpukrige.cli.main import main
from gpukrige.errors import notice, warn
from gpukrige.model.transforms.normal_score import NormalScore
from gpukrige.redaction import redacted
from gpukrige.targets.voids import VoidMap
from tests.io.jobs import contents
from tests.stored.stores import FOLDER
from tests.truth import scattered

HOMES, FIELD = scattered(150)
LEAD = np.exp(2 + FIELD)
MODEL = "0.2 Nug(0) + 0.8 Exp(20)"
TARGETS = {
    "districts": geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 50, 100), shapely.box(50, 0, 100, 100)]),
    "points": [[10, 10], [60, 60]],
    "four cells": gk.Grid((0, 0, 100, 100), 50),
    "a fine window": gk.Grid((0, 0, 2, 2), 0.1),
}
METHODS = {
    "automatic": lambda values: gk.AutoKriging(gk.Samples(HOMES, values)),
    "straight": lambda values: gk.AutoKriging(gk.Samples(HOMES, np.log(values))),
    "stack": lambda values: gk.AutoKriging(gk.Samples(HOMES, np.c_[values, values[::-1]])),
    "scores": lambda values: gk.Kriging(gk.Samples(HOMES, values), MODEL, transform="normal-score"),
    "ranks": lambda values: gk.Kriging(gk.Samples(HOMES, values), "0.08 Exp(20)", transform="rank"),
    "disjunctive": lambda values: gk.DisjunctiveKriging(gk.Samples(HOMES, values), MODEL, terms=3),
}
BOUNDED = ("scores", "ranks", "disjunctive")


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
@pytest.mark.parametrize("name", METHODS)
def test_a_store_holds_no_value_and_no_place(tmp_path, name):
    """A transform that is bounded by the data has their range."""
    method = METHODS[name](LEAD)
    values = np.unique(method.samples.values)
    secrets = np.r_[HOMES.ravel(), values[1:-1] if name in BOUNDED else values]
    for key, target in TARGETS.items():
        if (name, key) == ("ranks", "districts"):
            continue
        result = method.predict(target, **({"block_nodes": 2} if key == "districts" else {}))
        gk.to_zarr(result, tmp_path / f"{key}.zarr")
        text = b" ".join(
            each for file, each in contents(tmp_path / f"{key}.zarr").items() if file.endswith("json")
        )
        numbers = np.array(re.findall(rb"-?\d+\.\d+", text), dtype=float)
        assert not np.isclose(secrets[:, None], numbers, rtol=1e-9, atol=0).any(), key
        if isinstance(target, gk.Grid):
            voids = VoidMap.parse(result.attrs["extrapolated"])
            assert voids.voids.shape == target.shape
            np.testing.assert_allclose(voids.low, [result.x.min(), result.y.min()])
        else:
            assert "extrapolated" not in result.attrs


@given(st.integers(20, 3000), st.floats(0.1, 2.5), st.integers(0, 99))
def test_the_table_of_normal_scores_follows_the_ranks(count, skew, seed):
    data = np.exp(skew * np.random.default_rng(seed).normal(size=count))
    table = NormalScore.of(data)
    scores = table.forward(data, np.zeros((count, 1)))
    np.testing.assert_allclose(table.back(scores), data, rtol=1e-9)
    ranks = special.ndtr(scores) * count + 0.5
    assert np.abs(ranks - stats.rankdata(data)).max() <= max(7, count / 150)
    assert np.isin(table.values, data).sum() == 2


def test_a_copy_of_an_older_result_loses_the_places(tmp_path):
    old = xr.open_zarr(FOLDER / "version2/complete.zarr")
    assert "footprint" in old.attrs
    gk.to_file(old, tmp_path / "old.nc")
    gk.to_file(old.assign_attrs(footprint="2 t of carbon"), tmp_path / "own.nc")
    assert "footprint" not in xr.load_dataset(tmp_path / "old.nc").attrs
    assert xr.load_dataset(tmp_path / "own.nc").footprint == "2 t of carbon"


@pytest.mark.parametrize(
    ("text", "cleaned"),
    [
        (
            "Cannot open https://bob:pw@host:81/a.tif?sig=x&b=y (404).",
            "Cannot open https://host:81/a.tif (404).",
        ),
        ("See s3://KEY:ab/c+d@bucket/a.zarr.", "See s3://bucket/a.zarr."),
        ("(https://token@host/a?abc), 'ftp://u:p@ss@host/b'", "(https://host/a), 'ftp://host/b'"),
        ("http://bob:pw@host/a (nonnumeric port: 'pw@host')", "http://host/a (nonnumeric port: 'host')"),
        ("no file /maps/http:/bob:pw@host/a.csv?sig=x", "no file /maps/http:/host/a.csv"),
        ("/vsicurl?url=https%3A%2F%2Fu%3Ap%40host and 'a.tif?sig=x'", "/vsicurl and 'a.tif'"),
        ("abfss://maps@account.example/a?sig=x", "abfss://maps@account.example/a"),
        ("Is http://host:8080/a@2x.tif yours? Ask bob@example.org.", None),
    ],
)
def test_secrets_are_taken_out_and_the_sentence_stays(text, cleaned, caplog):
    cleaned = cleaned or text
    assert redacted(text) == cleaned
    for kind in (gk.KrigingError, gk.FileError, gk.MissingFileError, gk.MissingPackageError):
        assert str(kind(text)) == cleaned
    with pytest.warns(gk.KrigingWarning) as caught, caplog.at_level(logging.INFO, "gpukrige"):
        warn(text), notice(text)
    assert [str(caught[0].message)] == caplog.messages == [cleaned]


@pytest.fixture
def secret_url(tmp_path, monkeypatch):
    """For a file of an empty folder on loopback. The polygon reader would look up "bob" as a host."""

    def no_such_port(path):
        raise InvalidURL("nonnumeric port: 'PASSWORD@127.0.0.1'")

    monkeypatch.setattr(geopandas, "read_file", no_such_port)
    monkeypatch.setattr(http.server.SimpleHTTPRequestHandler, "log_message", lambda *_: None)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.chdir(tmp_path)
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://bob:PASSWORD@127.0.0.1:{server.server_port}/{{}}".format
        server.shutdown()


@pytest.mark.parametrize(
    "arguments",
    [
        "{}none.csv?sig=TOKEN",
        "a.csv --mask {}a.tif?sig=TOKEN",
        "a.csv --mask {}a.gpkg",
        "a.csv --drift h={}a.tif?sig=TOKEN",
        "a.csv --like {}a.tif?sig=TOKEN",
        "a.csv --at {}a.csv?sig=TOKEN",
        "a.csv --choices {}a.json?sig=TOKEN",
        "a.csv --config {}a.toml?sig=TOKEN",
        "a.csv --threads {}a?sig=TOKEN",
        "a.csv {}b.csv?sig=TOKEN",
    ],
)
def test_the_command_prints_no_secret(secret_url, capfd, arguments):
    np.savetxt("a.csv", np.c_[HOMES, LEAD][:20], delimiter=",", header="x,y,v", comments="")
    with pytest.raises(SystemExit, match=r"[12]"):
        main(["krige", *arguments.format(secret_url("")).split(), "--json", "-o", "a.zarr"])
    said = capfd.readouterr()
    assert json.loads(said.out.splitlines()[-1])["event"] == "error"
    assert not re.search("PASSWORD|TOKEN", said.out + said.err)


@pytest.mark.parametrize("name", ["a.tif?sig=TOKEN", "a.gpkg"])
def test_a_traceback_shows_no_secret(secret_url, name):
    with pytest.raises(gk.FileError) as caught:
        gk.simulate(MODEL, gk.Grid((0, 0, 9, 9), 3), mask=secret_url(name))
    assert not re.search("PASSWORD|TOKEN", "".join(traceback.format_exception(caught.value)))

"""Model files and choices files of each format version keep opening."""

import json
from pathlib import Path

import pytest

import gpukrige as gk

HERE = Path(__file__).parent


def test_one_model():
    expected = gk.Nugget(psill=0.05) + gk.Matern(psill=0.6, scale=900, smoothness=1.5, azimuth=30, ratio=0.5)
    assert gk.Variogram.load(HERE / "model_version1.json") == expected


def test_a_coregionalization():
    variables = {"a": gk.Samples([0, 10], [1, 3]), "b": gk.Samples([0, 5, 10], [1, 4, 3])}
    method = gk.Cokriging(variables, HERE / "models_version1.json")
    assert method.predict([5]).prediction.values == pytest.approx([1])


def test_automatic_choices():
    path = HERE / "choices_version1.json"
    terrain = gk.read_samples(HERE.parents[1] / "examples" / "terrain.csv")
    samples = gk.Samples(terrain.coords[:400], (terrain.values[:400] / 500) ** 5, crs=terrain.crs)
    auto = gk.AutoKriging(samples, choices=path)
    result = auto.predict(samples.coords[:5])
    record = json.loads(path.read_text())
    assert {name: result.attrs[name] for name in record["choices"]} == record["choices"]
    assert record["reasons"] in auto.explain()
    assert result.prediction.values == pytest.approx(samples.values[:5], rel=1e-5)

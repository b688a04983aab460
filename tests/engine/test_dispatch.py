"""What a solver's kernels do not support runs as array code, with a notice."""

import numpy as np
import pytest

import gpukrige as gk
from gpukrige.engine.devices import Device
from gpukrige.engine.ingredients import Ingredient
from tests.truth import MODEL, assert_matches, krige, scattered


@pytest.mark.parametrize(
    ("lacking", "options"),
    [(Ingredient.BLOCKS, {"block": (4, 2)}), (Ingredient.DRIFT, {"trend": 1}), (Ingredient.NEAREST, {})],
)
def test_an_unsupported_ingredient_goes_to_array_code(device, monkeypatch, caplog, lacking, options):
    caplog.set_level("INFO", logger="gpukrige")
    kind = type(Device(device).solver())
    monkeypatch.setattr(kind, "supports", kind.supports - {lacking})
    monkeypatch.setattr(kind, "nearby", lambda *given: pytest.fail("The kernel was asked all the same."))
    (coords, values), targets = scattered(80), scattered(30, seed=1)[0]
    nearest = gk.Neighborhood(max_samples=12)
    kriging = gk.Kriging(
        gk.Samples(coords, values), MODEL, neighborhood=nearest, trend=options.get("trend", 0), device=device
    )
    result = kriging.predict(targets, block=options.get("block"), chunks=10)
    assert_matches(result, krige(coords, values, targets, most=12, **options))
    assert caplog.text.count(f"no kernel for {lacking.value}") == 1


def test_a_supported_problem_draws_no_notice(device, monkeypatch, caplog):
    caplog.set_level("INFO", logger="gpukrige")
    monkeypatch.setattr(type(Device(device).solver()), "supports", frozenset({Ingredient.NEAREST}))
    nearest = gk.Neighborhood(max_samples=12)
    kriging = gk.Kriging(gk.Samples(*scattered(80)), MODEL, neighborhood=nearest, device=device)
    assert np.isfinite(kriging.predict([(5, 5)]).prediction.values).all()
    assert "no kernel" not in caplog.text

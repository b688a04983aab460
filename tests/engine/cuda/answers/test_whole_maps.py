"""Maps that are mixed, scaled and transformed back on the card are those of the host."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.cli.main import main
from gpukrige.engine.cuda import solver
from tests.engine.cuda.predictors import GRID, METHODS, SIDES, SKEWED
from tests.truth import MODEL, scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")


@pytest.fixture
def on_the_card(monkeypatch):
    """For each chunk, whether all of its work was done there."""
    outcomes, solve_whole = [], solver.CudaSolver.solve_whole

    def noted(*given):
        arrays = solve_whole(*given)
        outcomes.append(arrays is not None)
        return arrays

    monkeypatch.setattr(solver.CudaSolver, "solve_whole", noted)
    return outcomes


def assert_same_map(found, expected, tolerance=1e-6):
    """In standard deviations of each variable."""
    assert list(found) == list(expected)
    for name, array in expected.items():
        assert found[name].dtype == array.dtype
        np.testing.assert_allclose(found[name], array, rtol=0, atol=tolerance * array.std(), err_msg=name)


def both(make, target=GRID, **options):
    expected = make(device="cpu").predict(target, **options).compute()
    return make(device="cuda", choices=expected.attrs).predict(target, **options).compute(), expected


@pytest.mark.parametrize("name", METHODS)
def test_each_predictor_stays_on_the_card(on_the_card, name):
    assert_same_map(*both(METHODS[name]))
    assert on_the_card
    assert all(on_the_card)


@pytest.mark.parametrize("name", [name for name in METHODS if name not in ("ranks", "angles", "disjunctive")])
def test_realizations_stay_on_the_card(on_the_card, name):
    grid, on_the_host = gk.Grid((30, 30, 70, 62), 4), METHODS[name](device="cpu")
    expected = on_the_host.simulate(grid, realizations=2).compute()
    method = METHODS[name](device="cuda", choices=on_the_host.fitted.attrs)
    assert_same_map(method.simulate(grid, realizations=2).compute(), expected)
    assert on_the_card
    assert all(on_the_card)


def test_the_automatic_map_here_has_a_transform_a_varying_error_and_a_mixture():
    model = METHODS["automatic"](device="cpu").fitted.model
    assert not model.transform.straight
    assert model.local.spread.slopes
    assert model.local.variations


@pytest.mark.parametrize("target", [GRID, scattered(700, seed=3)[0]], ids=["grid", "points"])
def test_in_many_bands_under_a_mask_and_rounded(on_the_card, monkeypatch, target):
    monkeypatch.setattr(solver, "MOST_TARGETS", 200)
    found, expected = both(METHODS["automatic"], target, mask=SIDES - 1, dtype="float32")
    assert {gk.Status.SOLVED, gk.Status.MASKED} == set(found.status.values.ravel())
    assert_same_map(found, expected, 1e-5)
    assert on_the_card == [True]


def test_targets_without_samples_are_blank(on_the_card):
    near = gk.Neighborhood(radius=3)
    found, expected = both(
        lambda **more: gk.Kriging(SKEWED, MODEL, transform="log", neighborhood=near, **more)
    )
    assert gk.Status.TOO_FEW_SAMPLES in found.status
    assert_same_map(found, expected)
    assert on_the_card == [True]


def test_a_chunk_that_needs_a_second_pass_is_put_together_on_the_host(on_the_card):
    found, expected = both(
        lambda **more: gk.Kriging(SKEWED, "1 Gau(300)", transform="normal-score", neighborhood=24, **more)
    )
    assert gk.Status.REGULARISED in found.status
    assert_same_map(found, expected, 1e-5)
    assert on_the_card == [False]


def test_a_map_that_lacks_a_kernel_is_put_together_on_the_host(on_the_card):
    assert_same_map(
        *both(lambda **more: gk.DisjunctiveKriging(SKEWED, MODEL, terms=3, neighborhood=8, **more))
    )
    assert on_the_card == [False]


def test_the_command_without_flags_makes_the_map_of_the_cpu(on_the_card, tmp_path, monkeypatch):
    def kriged(device, name):
        samples = Path(gk.__file__).parents[1] / "examples" / "terrain.csv"
        with pytest.raises(SystemExit, match="0"):
            main(["krige", str(samples), "--device", device, "-o", str(tmp_path / name)])
        return xr.open_zarr(tmp_path / name).compute()

    found, usual = kriged("cuda", "cuda.zarr"), kriged("cpu", "cpu.zarr")
    assert all(on_the_card)
    assert on_the_card
    error = np.sqrt(found.variance)
    assert (abs(usual.prediction - found.prediction) <= 0.005 * error).all()
    assert (abs(np.sqrt(usual.variance) - error) <= 0.005 * error).all()

    monkeypatch.setattr("gpukrige.methods.fitted.SLACK", 0.0)
    expected = kriged("cpu", "exact.zarr")
    assert_same_map(found, expected, 1e-5)  # what the manual allows between devices, on expanded patches

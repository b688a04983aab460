"""Every ingredient of the system, in the kernels and in the libraries, against the reference."""

import numpy as np
import pytest

import gpukrige as gk
from gpukrige.engine.all_samples import solve
from gpukrige.engine.all_samples.far_field import far_field
from gpukrige.engine.cuda import libraries
from gpukrige.engine.cuda.runtime import card
from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query, Status
from tests.engine.cuda.problems import (
    answer,
    assert_agrees,
    every_shape,
    grid_of,
    on_a_card,
    system_of,
    targets_for,
)

PATHS = {
    "few": {"max_samples": 16},
    "many": {"max_samples": 75},
    "patches": {"max_samples": 24, "seamless": True},
    "all": {},
}
INGREDIENTS = {
    "ordinary": {},
    "simple": {"degree": None},
    "quadratic trend": {"degree": 2},
    "external drift": {"external": 2},
    "measurement error": {"noise": 0.5},
    "few columns": {"columns": 3},
    "many columns": {"columns": 45},
    "no columns": {"columns": 0},
    "1-D": {"ndim": 1, "degree": 1},
    "3-D": {"ndim": 3, "degree": 1, "model": "0.1 Nug(0) + 0.9 Sph(60, 30, 20, 10, 0.5, 0.3)"},
    "two variables": {"counts": (120, 90), "degree": 1},
    "three variables": {"counts": (100, 3, 60)},
    "nugget alone": {"model": "1 Nug(0)"},
    "unbounded and nested": {
        "model": "0.1 Nug(0) + 0.01 Pow(1.5) + 0.5 Sph(40, 30, 0.25)",
        "counts": (90, 60),
    },
    "two tables": {"model": "0.1 Nug(0) + 0.5 Mat(20, 1.3) + 0.5 Bes(9)"},
}


@pytest.fixture(params=PATHS)
def path(request):
    return PATHS[request.param]


@pytest.mark.parametrize("name", INGREDIENTS)
def test_ingredient(name, path):
    system = system_of(**INGREDIENTS[name], **path)
    assert (assert_agrees(system, targets_for(system)).status == Status.SOLVED).all()


@pytest.mark.parametrize("structure", every_shape(), ids=lambda structure: type(structure).__name__)
def test_shape(structure):
    system = system_of(gk.Nugget(psill=0.1) + structure, ndim=min(structure.max_ndim, 2), max_samples=16)
    assert (assert_agrees(system, targets_for(system, side=6, scattered=9)).status == Status.SOLVED).all()


@pytest.mark.parametrize("most", [1, 2, 6, 7, 8, 31, 62, 63, 128, 200])
@pytest.mark.parametrize("spacing", [0.2, 1.5])
def test_matrices_filled_to_the_last_row(most, spacing):
    system = system_of(max_samples=most)
    assert_agrees(system, targets_for(system, spacing=spacing, scattered=9))


@pytest.mark.parametrize("nodes", ["shared", "own"])
def test_blocks(nodes, path):
    system = system_of(degree=2, external=1, **path)
    assert_agrees(system, targets_for(system, nodes=nodes))


@pytest.mark.parametrize("share", [0.5, 1.0])
def test_masked_targets(share, path):
    system = system_of(**path)
    assert Status.MASKED in assert_agrees(system, targets_for(system, masked=share)).status


def test_prediction_alone(path):
    system = system_of(**path)
    assert_agrees(system, targets_for(system), variance=False, lagrange=False)


def test_lattice_with_ragged_tiles():
    system = system_of(max_samples=20)
    assert_agrees(system, Query(0.7 * np.indices((19, 21)).reshape(2, -1), lattice=(19, 21)))


def test_short_reach_among_all_samples():
    system = system_of("0.1 Nug(0) + 0.9 Sph(15)")
    assert_agrees(system, targets_for(system, scattered=0).subset(slice(0, 100)))


@pytest.mark.parametrize("folds", [np.arange(300), np.arange(300) % 7], ids=["one out", "seven folds"])
def test_held_out_samples(folds, path):
    ours, theirs = (Kriger(system_of(**path), Device(name)).hold_out(folds) for name in ("cuda", "numpy"))
    np.testing.assert_allclose(ours.prediction, theirs.prediction, atol=1e-9, equal_nan=False)
    np.testing.assert_allclose(ours.variance, theirs.variance, atol=1e-9, equal_nan=False)


def test_radius_leaves_some_targets_too_few_and_some_without_the_second_variable():
    system = system_of(counts=(200, 15), radius=9, max_samples=12)
    status = assert_agrees(system, targets_for(system, spacing=1, scattered=100)).status
    assert set(status) == {Status.SOLVED, Status.TOO_FEW_SAMPLES}


def test_radius_that_holds_more_than_the_first_capacity():
    system = system_of(radius=28)
    assert (assert_agrees(system, targets_for(system)).status == Status.SOLVED).all()


def test_trend_on_samples_in_a_line_is_singular(path):
    system = system_of(coords=np.linspace(-50, 50, 100)[:, None] * [1, 1], degree=1, **path)
    assert (assert_agrees(system, targets_for(system)).status == Status.SINGULAR).all()


def test_only_the_unstable_systems_are_regularised(path):
    line = np.r_[np.linspace(-50, -45, 90), np.linspace(0, 9000, 90)]
    system = system_of("1e-14 Nug(0) + 1 Gau(60)", coords=line[:, None], **path)
    targets = Query(np.r_[np.linspace(-49, -46, 70), np.linspace(6000, 6500, 9)][None])
    # The regularised matrix has a condition number of about 1e8, and the values are white noise.
    status = assert_agrees(system, targets, tolerance=1e-6).status
    assert set(status) == ({Status.REGULARISED, Status.SOLVED} if path else {Status.REGULARISED})


@pytest.mark.parametrize("size", [1, 40, 600])
def test_each_matrix_of_a_batch_fails_or_not_by_itself(monkeypatch, size):
    monkeypatch.setattr(libraries, "WIDEST_FOR_CUSOLVER", 256)
    roots = np.random.default_rng(0).normal(size=(3, size, 2 * size))
    matrices = roots @ roots.swapaxes(1, 2)
    matrices[1, size // 2, size // 2] = -1.0
    factors = on_a_card(lambda: libraries.cholesky(worker().send(matrices)).get())
    np.testing.assert_allclose(factors[::2], np.linalg.cholesky(matrices[::2]), atol=1e-11)
    assert np.isnan(factors[1].diagonal()).all()


@pytest.mark.parametrize("model", ["0.1 Nug(0) + 0.9 Exp(30)", "0.1 Nug(0) + 0.9 Sph(15)"])
@pytest.mark.parametrize("working_bytes", [2**28, 2**22])
def test_short_forms_of_all_samples_in_any_arena(monkeypatch, model, working_bytes):
    series = []
    monkeypatch.setattr(solve, "far_field", lambda *given: series.append(far_field(*given)) or series[-1])
    monkeypatch.setattr(card, "WORKING_BYTES", working_bytes)
    system, grid = system_of(model, counts=(900,), degree=1), grid_of(0.05, (64, 64))
    ours = answer(system, grid)
    assert any(series) == ("Exp" in model)
    some = np.arange(0, len(grid), 41)  # too few for a series
    plain = answer(system, grid.subset(some), "numpy")
    np.testing.assert_allclose(ours.prediction[:, some], plain.prediction, atol=1e-9, equal_nan=False)
    np.testing.assert_allclose(ours.variance[some], plain.variance, atol=1e-9, equal_nan=False)


@pytest.mark.parametrize("target", [gk.Grid((0, 0, 30, 300), 1), [[1, 2], [30, 4]]], ids=["grid", "points"])
def test_harmonics(target):
    ours, theirs = (
        gk.simulate("0.1 Nug(0) + 1 Exp(9)", target, realizations=2, device=name)
        for name in ("cuda", "numpy")
    )
    np.testing.assert_allclose(ours.simulation, theirs.simulation, atol=1e-9, equal_nan=False)

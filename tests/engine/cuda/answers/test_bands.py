"""What the kernels do in the host's place: coordinates, order and the output's type."""

from dataclasses import replace

import numpy as np
import pytest

import gpukrige as gk
from gpukrige.engine.cuda import patches, solver
from gpukrige.engine.cuda.bands import targets_struct
from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.system import Query
from tests.engine.cuda.problems import answer, assert_agrees, grid_of, on_a_card, system_of, targets_for

PATHS = [{"max_samples": 16}, {"max_samples": 24, "seamless": True}]


def order_of(query):
    return on_a_card(lambda: targets_struct(query)["order"].get())


def test_a_thread_keeps_its_stream_through_the_download_of_a_strided_array():
    """Kernels on any other stream would race the thread's copies."""

    def work():
        here = worker()
        here.xp.zeros((4, 4))[:, 0].get()
        return here.xp.cuda.get_current_stream() is here.stream

    assert on_a_card(work)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("count", [33, 2048, 5001])
def test_points_are_sorted_along_a_curve_that_never_leaps(ndim, count):
    coords = np.random.default_rng(0).random((ndim, count))
    order = order_of(Query(coords))
    np.testing.assert_array_equal(np.sort(order), np.arange(count))
    steps = np.linalg.norm(np.diff(coords[:, order]), axis=0)
    assert steps.max() < 20 * count ** (-1 / ndim)
    assert steps.mean() < 1.5 * count ** (-1 / ndim)


def test_equal_points_keep_their_order_and_masked_ones_come_last():
    active = np.arange(3000) % 3 > 0
    order = order_of(Query(np.ones((2, 3000)), active=active))
    np.testing.assert_array_equal(order, np.r_[np.flatnonzero(active), np.flatnonzero(~active)])


@pytest.mark.parametrize("rules", PATHS, ids=str)
@pytest.mark.parametrize("shape", [(19, 21), (1, 40), (40, 1), (3, 9, 17)], ids=str)
def test_a_grid_is_solved_without_its_coordinates_on_the_host(rules, shape):
    system, grid = system_of(ndim=len(shape), **rules), grid_of(0.7, shape)
    answer(system, grid)
    assert "coords" not in vars(grid.grid) or "seamless" in rules  # the host finds a coarse grid's patches
    assert_agrees(system, grid, tolerance=1e-5 if "seamless" in rules else 1e-9)


@pytest.mark.parametrize("rules", PATHS, ids=str)
@pytest.mark.parametrize("gridded", [True, False])
def test_any_cut_into_bands_gives_the_same_answers(monkeypatch, rules, gridded):
    monkeypatch.setattr(solver, "MOST_TARGETS", 50)
    system = system_of(external=1, columns=2, **rules)
    targets = grid_of(3.0, (5, 70), corner=-40) if gridded else targets_for(system, nodes="own")
    random, count = np.random.default_rng(0), len(targets)
    active = (np.arange(count) > 80) & (random.random(count) < 0.8)
    assert_agrees(system, replace(targets, external=random.normal(size=(1, count)), active=active))


@pytest.mark.parametrize("rules", PATHS, ids=str)
def test_kernels_round_to_float32_as_the_host_would(rules):
    system = system_of(**rules)
    targets = targets_for(system, masked=0.2)
    narrow, wide = answer(system, targets, dtype="float32"), answer(system, targets)
    for rounded, exact in zip(narrow.arrays, wide.arrays, strict=True):
        np.testing.assert_array_equal(rounded, exact.astype(np.float32), strict=True)


@pytest.mark.parametrize("seamless", [False, True])
def test_a_value_beyond_float32_is_the_usual_error(seamless):
    coords = np.random.default_rng(0).random((200, 2))
    near = gk.Neighborhood(16, seamless=seamless)
    method = gk.Kriging(gk.Samples(coords, 1e40 * coords[:, 0]), "1 Exp(1)", neighborhood=near, device="cuda")
    with pytest.raises(gk.KrigingError, match="float32 cannot hold"):
        method.predict(gk.Grid((0, 0, 1, 1), 0.1), dtype="float32").compute()


@pytest.mark.parametrize("corner", [-30, 45], ids=["among the samples", "reaching beyond them"])
@pytest.mark.parametrize("step", [0.3, 1.5], ids=["fine", "coarse"])
def test_patches_that_are_picked_once_are_those_of_each_band(monkeypatch, corner, step):
    system, grid = system_of(**PATHS[1]), grid_of(step, (40, 50), corner)
    for_the_band = answer(system, grid)
    monkeypatch.setattr(patches, "MANY_TARGETS", 0)
    for ours, theirs in zip(answer(system, grid).arrays, for_the_band.arrays, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12, equal_nan=False)

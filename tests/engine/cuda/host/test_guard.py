"""A GPU that fails or differs is never used, and the check runs just the kernels that a job needs."""

import logging
import sys

import cupy
import pytest

import gpukrige as gk
from gpukrige.engine.cuda import guard
from gpukrige.engine.cuda.gpus import cards, describe_devices
from gpukrige.engine.cuda.runtime.source import FILES
from tests.engine.cuda import predictors
from tests.engine.cuda.problems import answer, assert_agrees, grid_of, system_of, targets_for

NEARBY, PATCHES = {"max_samples": 16}, {"max_samples": 24, "seamless": True}


def edit(old, new):
    return lambda machine, monkeypatch: setattr(machine, "edit", lambda source: source.replace(old, new))


def lose_cusolver(machine, monkeypatch):
    def cholesky(a):
        raise ImportError("libcusolver.so: cannot open shared object file")

    monkeypatch.setattr(cupy.linalg, "cholesky", cholesky)


FAULTS = {
    "needs CuPy": lambda machine, monkeypatch: monkeypatch.setitem(sys.modules, "cupy", None),
    "InsufficientDriver": lambda machine, monkeypatch: setattr(machine, "driver", False),
    "NoDevice": lambda machine, monkeypatch: setattr(machine, "gpus", 0),
    "error": edit("constexpr int DEPTH", "not C++"),
    "prediction differs": edit("sum += own.u[i]", "sum += 1.000001 * own.u[i]"),
    "variance differs": edit("variance += own_variance", "variance -= own_variance"),
    "status codes differ": edit("found < rules.least", "found > rules.least"),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named_by_cuda_and_by_info(machine, monkeypatch, cause):
    FAULTS[cause](machine, monkeypatch)
    system = system_of(**NEARBY)
    with pytest.raises(gk.KrigingError, match=rf"{cause}.*(pip install|nvidia-smi)"):
        answer(system, targets_for(system))
    assert cause in describe_devices()[-1]


WRONG_KERNELS = {
    "search": (edit("ids[i * stride] = all.pop().sample", "ids[i * stride] = all.pop().sample / 2"), NEARBY),
    "tiles": (edit("own.solve() - of_core", "own.solve() - of_core * 0.999"), NEARBY),
    "tiles, stack": (edit("= own.u[i];", "= own.u[i] * 0.999;"), NEARBY | {"columns": 3}),
    "alone": (edit("variance = -a(size, size)", "variance = -a(size, size) * 0.999"), NEARBY),
    "factor": (edit("patches.outputs + output] = x[i]", "patches.outputs + output] = x[i] * 0.999"), PATCHES),
    "expand": (edit("explained += residual", "explained += 1.01 * residual"), PATCHES),
    "covariances": (edit("pairs.nugget && squared", "false && squared"), {}),
    "cholesky": (edit("sqrt(a(i, i))", "a(i, i)"), {}),
    "cuSOLVER": (lose_cusolver, {}),
}


@pytest.mark.parametrize("kernel", WRONG_KERNELS)
def test_the_check_of_a_job_finds_a_fault_in_each_of_its_kernels(machine, monkeypatch, kernel):
    spoil, rules = WRONG_KERNELS[kernel]
    spoil(machine, monkeypatch)
    with pytest.raises(gk.KrigingError, match=r"failed its first-use check: (its|ImportError)"):
        answer(system_of(**rules), grid_of(0.1, (8, 8)))


@pytest.mark.parametrize(
    ("rules", "kernels"),
    [
        (NEARBY, {"search", "tiles", "alone"}),
        (PATCHES, {"factor", "expand", "divide"}),
        ({}, {"covariances", "cholesky"}),
    ],
)
def test_a_job_checks_its_own_kernels_once_and_says_so(launches, caplog, rules, kernels):
    counts = []
    with caplog.at_level(logging.INFO, logger="gpukrige"):
        for sill in (1, 2, 3):
            answer(system_of(f"0.1 Nug(0) + {sill} Exp(20)", **rules), grid_of(0.1, (8, 8)))
            counts.append(len(launches))
    assert {kernel for kernel, *_ in launches} == kernels
    assert counts[0] > counts[1] - counts[0] == counts[2] - counts[1]
    assert caplog.text.count("Compiling and checking") == 1


def test_the_trials_of_a_whole_card_run_every_program(launches):
    for trial in guard.EVERY_CHECK:
        assert guard.disagreement(cards()[0], trial) is None
    of_the_sort = {"make_keys", "count_digits", "sum_counts", "move_targets"}
    assert {kernel for kernel, *_ in launches} == set(FILES) - {"sort"} | of_the_sort


def test_a_wrong_way_back_from_a_transform_is_found(machine):
    machine.edit = lambda source: source.replace("rise += weights[node]", "rise += 1.001 * weights[node]")
    with pytest.raises(gk.KrigingError, match="moments differ"):
        predictors.METHODS["automatic"](device="cuda").predict(predictors.GRID).compute()


def test_a_wrong_sum_of_waves_is_found(machine):
    machine.edit = lambda source: source.replace("cospi(2 * turns)", "cospi(2.001 * turns)")
    with pytest.raises(gk.KrigingError, match="waves differ"):
        gk.simulate("1 Exp(9)", predictors.GRID, device="cuda").compute()


def test_one_bad_gpu_of_two_is_left_out(machine):
    def fail_on_the_first(kernel, gpu, stream, records):
        if gpu == 0:
            raise RuntimeError("no kernel image is available")

    machine.gpus, machine.on_launch = 2, fail_on_the_first
    system = system_of(**NEARBY)
    with pytest.warns(gk.KrigingWarning, match="GPU 0 failed"):
        assert_agrees(system, targets_for(system))
    _, first, second = describe_devices()
    assert "not usable: RuntimeError: no kernel image" in first
    assert second.endswith("agrees with the CPU")

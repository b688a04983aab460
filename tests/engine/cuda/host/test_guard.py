"""A GPU that fails or differs is never used: `cuda` raises, and `auto` says why and takes the CPU."""

import logging
import sys

import cupy
import pytest

from gpukrige import KrigingError
from gpukrige.engine.cuda.gpus import cuda_solver, describe_devices
from gpukrige.engine.cuda.solver import CudaSolver
from gpukrige.engine.devices import Device
from tests.engine.cuda.problems import assert_agrees, system_of, targets_for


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
    "prediction differs": edit("sum += x[i] *", "sum += 1.000001 * x[i] *"),
    "variance differs": edit("variance[target] = variance", "variance[target] = -variance"),
    "status codes differ": edit("found < rules.least", "found > rules.least"),
    "libcusolver": lose_cusolver,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named_by_cuda_and_by_info(machine, monkeypatch, cause):
    FAULTS[cause](machine, monkeypatch)
    with pytest.raises(KrigingError, match=rf"{cause}.*(pip install|nvidia-smi)"):
        cuda_solver("float64")
    assert cause in describe_devices()[-1]


def test_auto_falls_back_and_says_why(machine, monkeypatch, caplog):
    FAULTS["prediction differs"](machine, monkeypatch)
    with caplog.at_level(logging.INFO, logger="gpukrige"):
        assert not isinstance(Device("auto").solver(), CudaSolver)
    assert "prediction differs" in caplog.text


def test_auto_takes_a_sound_gpu_and_checks_it_once(machine, launches):
    assert isinstance(Device("auto").solver(), CudaSolver)
    assert {kernel for kernel, *_ in launches} == {"search", "tiles", "alone", "covariances"}
    launches.clear()
    assert Device("cuda").solver() is Device("auto").solver()
    assert not launches


def test_one_bad_gpu_of_two_is_left_out(machine, caplog):
    def fail_on_the_first(kernel, gpu, stream, records):
        if gpu == 0:
            raise RuntimeError("no kernel image is available")

    machine.gpus, machine.on_launch = 2, fail_on_the_first
    system = system_of(max_samples=16)
    with caplog.at_level(logging.INFO, logger="gpukrige"):
        assert_agrees(system, targets_for(system))
    assert "GPU 0 failed" in caplog.text
    _, first, second = describe_devices()
    assert "not usable: RuntimeError: no kernel image" in first
    assert second.endswith("agrees with the CPU")

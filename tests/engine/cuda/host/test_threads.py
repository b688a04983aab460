"""The order of threads changes nothing, and the shim notices when a barrier is missing or an index strays."""

import faulthandler
import multiprocessing
import os
import re
import resource
import sys

import numpy as np
import pytest

from gpukrige.engine.cuda import launch
from gpukrige.engine.cuda.source import read
from tests.engine.cuda.problems import answer, assert_agrees, system_of, targets_for

ORDERS = (0, 1, 2, 3)  # forward, backward and two shuffles
BARRIERS = [
    line
    for name in ("triangle.cuh", "system.cuh", "alone.cu", "tiles.cu")
    for line in re.findall(r"\w+::sync\(\);.*", read(name))
]
# The lanes meet at a shuffle just before this one. On the host that orders memory too; CUDA does not promise
# it, so the kernel needs the barrier though the shim cannot show that.
BEHIND_A_SHUFFLE = {"Warp::sync();  // the workspace is free"}


def assert_identical(solution, other):
    for name, array in vars(solution).items():
        np.testing.assert_array_equal(array, getattr(other, name))


def busy_problem():
    """Tiles of both sizes, lone targets, and systems of more rows than a warp has lanes."""
    system = system_of(max_samples=34, degree=1, columns=2)
    return system, targets_for(system, side=12, spacing=0.8, scattered=12)


@pytest.mark.parametrize("arithmetic", ["float64", "float32"])
def test_every_order_of_threads_gives_the_same_bits(machine, arithmetic):
    first = answer(*busy_problem(), arithmetic=arithmetic)
    for machine.order in ORDERS:
        assert_identical(answer(*busy_problem(), arithmetic=arithmetic), first)


def exit_code_with(machine, old, new):
    """Run kernels with `old` replaced in a child process, which they may crash or hang. 1 means other bits.

    The comparison is exact because a spoiled tile falls back to lone solves, which differ only by rounding.
    """

    def child():
        faulthandler.disable()
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (10, 20))
        machine.edit = lambda source: source.replace(old, new)
        launch._kernel.cache_clear()
        try:
            for machine.order in ORDERS:
                assert_identical(answer(*busy_problem()), intact)
        except AssertionError:
            sys.exit(1)
        except Exception as error:  # a source that no longer compiles would prove nothing
            sys.exit(1 if "different barriers" in str(error) else 99)

    intact = assert_agrees(*busy_problem())
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode != 99
    return process.exitcode


def test_kernels_pass_with_an_edit_that_is_harmless(machine):
    assert exit_code_with(machine, "// x is complete", "") == 0


@pytest.mark.parametrize("barrier", sorted(set(BARRIERS) - BEHIND_A_SHUFFLE))
def test_removing_any_one_barrier_fails(machine, barrier):
    assert exit_code_with(machine, barrier, "") != 0


@pytest.mark.skipif("libasan" not in os.environ.get("LD_PRELOAD", ""), reason="needs AddressSanitizer")
@pytest.mark.parametrize(
    ("old", "new", "report"),
    [
        (
            "if (target >= queries.count) return;",
            "if (target > queries.count) return;",
            "heap-buffer-overflow",
        ),
        ("real scale[SIZE];", "real scale[SIZE / 2];", "out of bounds"),
    ],
    ids=["global memory", "shared memory"],
)
def test_sanitizers_report_a_stray_index(machine, capfd, old, new, report):
    assert exit_code_with(machine, old, new) != 0
    assert report in capfd.readouterr().err

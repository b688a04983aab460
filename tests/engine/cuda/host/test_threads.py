"""The order of threads changes nothing, and the shim notices when a barrier is missing or an index strays."""

import faulthandler
import multiprocessing
import os
import re
import resource

import numpy as np
import pytest

from gpukrige.engine.cuda import gpus, libraries
from gpukrige.engine.cuda.bands import targets_struct
from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.cuda.runtime.source import FILES, read
from gpukrige.engine.system import Query
from tests.engine.cuda.problems import answer, forget_cards, grid_of, on_a_card, system_of, targets_for

ORDERS = (0, 1, 2, 3)  # forward, backward and two shuffles
BARRIERS = {
    line: name
    for name in sorted({name for names in FILES.values() for name in names} - {"shapes"})
    for line in re.findall(r"__syncthreads\(\);.*", read(name))
}

# The lanes meet at a match just before this one. On the host that orders memory too; CUDA does not promise
# it, so the kernel needs the barrier though the shim cannot show that.
del BARRIERS["__syncthreads();  // the places are up to date"]


def nearby(arithmetic="float64"):
    """Tiles of both sizes, lone targets, and systems of more rows than a warp has lanes."""
    system = system_of(max_samples=66, degree=1, columns=2)
    solution = answer(system, targets_for(system, side=16, spacing=0.6, scattered=40), arithmetic=arithmetic)
    smooth = system_of("1 Mat(8, 1.5)", max_samples=20)  # whose tiles are tested before they are shared
    tested = answer(smooth, grid_of(0.3, (16, 16)), arithmetic=arithmetic)
    return [solution.status, *solution.arrays, *tested.arrays]


def patches():
    """Expanded, plain and regularised, with more columns than one group of surfaces."""
    system = system_of(max_samples=40, seamless=True, degree=1, columns=36)
    unstable = system_of("1e-14 Nug(0) + 1 Gau(200)", max_samples=70, seamless=True)
    pairs = [
        (system, grid_of(0.1, (40, 70))),
        (system_of(max_samples=40, seamless=True), grid_of(0.1, (8, 8))),
        (system, targets_for(system)),
        (unstable, grid_of(9, (4, 4))),
    ]
    return [array for pair in pairs for array in answer(*pair).arrays]


def arrays():
    """The order of some points, and more factors than there are blocks."""
    random = np.random.default_rng(0)
    points, roots = Query(random.random((2, 300))), random.normal(size=(20, 40, 50))

    def work():
        factors = libraries.cholesky(worker().send(roots @ roots.swapaxes(1, 2)))
        return [targets_struct(points)["order"].get(), factors.get()]

    return on_a_card(work)


JOBS = {"common": nearby, "nearby": nearby, "patches": patches, "arrays": arrays}


@pytest.fixture(autouse=True)
def _unchecked(machine, monkeypatch):
    """With few blocks, each takes several pieces of work in turn."""
    machine.multiprocessors = 1
    monkeypatch.setattr(gpus, "disagreement", lambda card, trial: None)


def assert_identical(ours, theirs):
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("job", [nearby, lambda: nearby("float32"), patches, arrays])
def test_every_order_of_threads_gives_the_same_bits(machine, job):
    first = job()
    for machine.order in ORDERS:
        assert_identical(job(), first)


def exit_code_with(machine, job, old, new):
    """Run kernels with `old` replaced in a child process, which they may crash or hang. 1 means other bits.

    The comparison is exact because a spoiled tile falls back to lone solves, which differ only by rounding.
    """

    def child():
        faulthandler.disable()
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 30))
        machine.edit = lambda source: source.replace(old, new)
        forget_cards()
        try:
            for machine.order in ORDERS:
                assert_identical(job(), intact)
        except AssertionError:
            os._exit(1)
        except Exception as error:  # a source that no longer compiles would prove nothing
            os._exit(1 if "different barriers" in str(error) else 99)
        os._exit(0)

    intact = job()
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode != 99
    return process.exitcode


@pytest.mark.parametrize("job", [nearby, patches, arrays])
def test_kernels_pass_with_an_edit_that_is_harmless(machine, job):
    assert exit_code_with(machine, job, "// Every lane receives the result.", "") == 0


@pytest.mark.parametrize("barrier", BARRIERS)
def test_removing_any_one_barrier_fails(machine, barrier):
    job = JOBS[BARRIERS[barrier].split("/")[0]]
    assert exit_code_with(machine, job, barrier, "") != 0


@pytest.mark.skipif("libasan" not in os.environ.get("LD_PRELOAD", ""), reason="needs AddressSanitizer")
@pytest.mark.parametrize(
    ("job", "old", "new", "report"),
    [
        (
            arrays,
            "if (index >= targets.count) return;",
            "if (index > targets.count) return;",
            "heap-buffer-overflow",
        ),
        (arrays, "int places[DIGITS];", "int places[DIGITS / 2];", "out of bounds"),
        (
            nearby,
            "arena.take<int>(workspace.rows + MOST_FRINGE)",
            "arena.take<int>(9999)",
            "AddressSanitizer",
        ),
    ],
    ids=["global memory", "shared memory", "dynamic shared memory"],
)
def test_sanitizers_report_a_stray_index(machine, capfd, job, old, new, report):
    assert exit_code_with(machine, job, old, new) != 0
    assert report in capfd.readouterr().err

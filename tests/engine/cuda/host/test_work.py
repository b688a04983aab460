"""Which kernel, GPU and stream does the work, what crosses to the host, and what happens to memory."""

import ctypes
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np
import pytest

from gpukrige import KrigingError
from gpukrige.engine.cuda.gpus import cuda_solver
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.tree import tree_of
from gpukrige.engine.system import Query, Status
from tests.engine.cuda.problems import answer, assert_agrees, system_of, targets_for

CUDA = Device("cuda")


def solved_after_each_kernel(machine, work):
    counts = []

    def count(kernel, gpu, stream, records):
        if kernel in ("tiles", "alone"):
            targets, neighbors = records[2:4]
            status = ctypes.string_at(neighbors["status"].item(), targets["count"].item())
            counts.append(status.count(Status.SOLVED))

    machine.on_launch = count
    work()
    return counts


@pytest.mark.parametrize(
    ("spacing", "expected"),
    [(0.2, [256, 256, 256]), (2.6, [0, 256, 256]), (25, [0, 0, 256])],
    ids=["large tiles", "small tiles", "alone"],
)
def test_targets_share_as_much_as_their_spacing_allows(machine, spacing, expected):
    cuda_solver("float64")
    system = system_of(coords=np.random.default_rng(0).uniform(-200, 200, (4800, 2)), max_samples=32)
    grid = Query(spacing * (np.indices((16, 16)).reshape(2, -1) - 8.0), lattice=(16, 16))
    assert solved_after_each_kernel(machine, lambda: assert_agrees(system, grid)) == expected


def test_first_use_check_gives_work_to_every_kernel(machine):
    _, shared, alone = solved_after_each_kernel(machine, lambda: cuda_solver("float64"))
    assert 0 < shared < alone


def solve_on_threads(system, count):
    targets, together = targets_for(system), threading.Barrier(count)

    def work(_):
        together.wait()
        return [Kriger(system, CUDA).solve(targets).prediction for _ in range(2)]

    with ThreadPoolExecutor(count) as pool:
        predictions = np.array(list(pool.map(work, range(count))))
    assert np.abs(predictions - answer(system, targets, "numpy").prediction).max() < 1e-9


@pytest.mark.parametrize("rules", [{"max_samples": 16}, {}], ids=["nearby", "all"])
def test_threads_have_their_own_streams_and_share_one_upload_to_each_gpu(machine, launches, rules):
    machine.gpus = 2
    cuda_solver("float64")
    launches.clear()
    system, uploads = system_of(**rules), []
    machine.on_copy = lambda direction, gpu, array: uploads.append((gpu, array))
    solve_on_threads(system, 4)
    assert sorted(gpu for gpu, _ in {(gpu, stream) for _, gpu, stream in launches}) == [0, 0, 1, 1]
    assert all(stream is not None for *_, stream in launches)
    for held in [system.coords, system.values, *(tree_of(system) if rules else ())]:
        assert sorted(gpu for gpu, array in uploads if array is held) == [0, 1]


def test_a_dask_cuda_worker_keeps_to_its_first_gpu(machine, launches, monkeypatch):
    machine.gpus = 2
    monkeypatch.setitem(sys.modules, "dask_cuda", ModuleType("dask_cuda"))
    solve_on_threads(system_of(max_samples=16), 2)
    assert {gpu for _, gpu, _ in launches} == {0}


@pytest.mark.parametrize("most", [16, 80])
def test_only_results_come_back_to_the_host(machine, most):
    cuda_solver("float64")
    system, sizes = system_of(max_samples=most), []
    targets = targets_for(system)
    machine.on_copy = lambda direction, gpu, array: direction == "down" and sizes.append(array.size)
    answer(system, targets)
    assert 0 < max(sizes) <= len(targets)


@pytest.mark.parametrize("rules", [{"max_samples": 16}, {}], ids=["nearby", "all"])
def test_a_used_system_travels_without_its_device_memory(rules):
    system = system_of(**rules)
    Kriger(system, CUDA).prepare()
    here = Kriger(system, CUDA).solve(targets_for(system))
    there = Kriger(pickle.loads(pickle.dumps(system)), CUDA).solve(targets_for(system))
    np.testing.assert_array_equal(here.prediction, there.prediction)


@pytest.mark.parametrize("limit", ["capacity", "pool_limit", "largest_allocation"])
@pytest.mark.parametrize(("most", "size"), [(16, 50_000), (80, 1_000_000)])
def test_batches_shrink_to_the_memory_that_there_is(machine, launches, limit, most, size):
    """The first two limits can be seen beforehand. The last shows only when an allocation fails."""
    cuda_solver("float64")
    launches.clear()
    setattr(machine, limit, size + (0 if limit == "largest_allocation" else machine.used[0]))
    system = system_of(max_samples=most)
    assert_agrees(system, targets_for(system, scattered=400 if most == 16 else 0))
    assert [kernel for kernel, *_ in launches].count("search") > 1


def test_no_memory_at_all_is_an_error_with_a_remedy(machine):
    cuda_solver("float64")
    machine.largest_allocation = 100
    system = system_of(max_samples=16)
    with pytest.raises(KrigingError, match=r"GPU 0 ran out of memory.*device to 'cpu'"):
        answer(system, targets_for(system))


def test_too_many_samples_for_one_factor_are_refused_beforehand(machine):
    cuda_solver("float64")
    machine.capacity = machine.used[0] + 10**6
    with pytest.raises(KrigingError, match="moving neighbourhood"):
        Kriger(system_of(), CUDA).prepare()

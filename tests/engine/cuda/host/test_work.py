"""Which kernel, GPU and stream does the work, what crosses to the host, and what happens to memory."""

import ctypes
import gc
import pickle
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np
import pytest

from gpukrige import KrigingError
from gpukrige.engine.cuda import gpus
from gpukrige.engine.cuda.nearby import arena_of_a_tile
from gpukrige.engine.cuda.runtime.card import STREAMS
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.tree import tree_of
from gpukrige.engine.system import Status
from tests.engine.cuda.problems import answer, assert_agrees, grid_of, on_a_card, system_of, targets_for

CUDA = Device("cuda")


@pytest.fixture(autouse=True)
def _unchecked(monkeypatch):
    """The first-use check would be counted with the job."""
    monkeypatch.setattr(gpus, "disagreement", lambda card, trial: None)


def solved_after_each_kernel(machine, work):
    counts = []

    def count(kernel, gpu, stream, records):
        if kernel.name in ("tiles", "alone"):
            results = records[-2]
            status = ctypes.string_at(results["status"].item(), results["count"].item())
            counts.append(status.count(Status.SOLVED))

    machine.on_launch = count
    work()
    return counts


@pytest.mark.parametrize(
    ("spacing", "expected"),
    [(0.2, [256, 256, 256]), (1.2, [0, 256, 256]), (25, [0, 0, 256])],
    ids=["large tiles", "small tiles", "alone"],
)
def test_targets_share_as_much_as_their_spacing_allows(machine, spacing, expected):
    system = system_of(coords=np.random.default_rng(0).uniform(-200, 200, (4800, 2)), max_samples=32)
    grid = grid_of(spacing, (16, 16), corner=-8 * spacing)
    assert solved_after_each_kernel(machine, lambda: assert_agrees(system, grid)) == expected


@pytest.mark.parametrize("most", [100, 128])
def test_many_neighbours_share_a_tile_in_shared_memory(machine, most):
    system = system_of(max_samples=most)
    assert solved_after_each_kernel(machine, lambda: assert_agrees(system, grid_of(0.2, (8, 16))))[0] == 128
    assert on_a_card(lambda: arena_of_a_tile(system, "float64").fits_in_shared)


@pytest.mark.parametrize("rules", [{"max_samples": 128}, {"max_samples": 128, "seamless": True}], ids=str)
def test_a_card_with_little_shared_memory_uses_global_memory(machine, rules):
    machine.shared_bytes = 48 * 1024
    system = system_of(**rules)
    assert_agrees(system, targets_for(system, scattered=9))


def solve_on_threads(system, count):
    targets, together = targets_for(system), threading.Barrier(count)

    def work(_):
        together.wait()
        return [Kriger(system, CUDA).solve(targets).prediction for _ in range(2)]

    with ThreadPoolExecutor(count) as pool:
        predictions = np.array(list(pool.map(work, range(count))))
    assert np.abs(predictions - answer(system, targets, "numpy").prediction).max() < 1e-9


@pytest.mark.parametrize("rules", [{"max_samples": 16}, {}], ids=["nearby", "all"])
def test_threads_share_a_few_streams_and_one_upload_to_each_gpu(machine, launches, rules):
    machine.gpus = 2
    system, uploads = system_of(**rules), []
    machine.on_copy = lambda direction, gpu, array: uploads.append((gpu, array))
    solve_on_threads(system, 12)
    streams = Counter(gpu for gpu, _ in {(gpu, stream) for _, gpu, stream in launches})
    assert set(streams) == {0, 1}
    assert max(streams.values()) <= STREAMS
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
    system, sizes = system_of(max_samples=most), []
    targets = targets_for(system)
    machine.on_copy = lambda direction, gpu, array: direction == "down" and sizes.append(array.nbytes)
    answer(system, targets)
    assert sizes == [len(targets) * (3 * 8 + 1)]


@pytest.mark.parametrize("rules", [{"max_samples": 16}, {}], ids=["nearby", "all"])
def test_a_used_system_travels_without_its_device_memory(rules):
    system = system_of(**rules)
    Kriger(system, CUDA).prepare()
    here = Kriger(system, CUDA).solve(targets_for(system))
    there = Kriger(pickle.loads(pickle.dumps(system)), CUDA).solve(targets_for(system))
    np.testing.assert_array_equal(here.prediction, there.prediction)


@pytest.mark.parametrize("limit", ["capacity", "pool_limit", "largest_allocation"])
@pytest.mark.parametrize("rules", [{"max_samples": 80}, {"max_samples": 40, "seamless": True}], ids=str)
def test_bands_shrink_to_the_memory_that_there_is(machine, launches, limit, rules):
    """The first two limits can be seen beforehand. The last shows only when an allocation fails."""
    system = system_of(**rules)
    targets = targets_for(system, side=40, spacing=0.1, scattered=9)
    assert_agrees(system, targets)
    roomy = len(launches)
    gc.collect()
    setattr(machine, limit, 400_000 if limit == "largest_allocation" else machine.used[0] + 2_000_000)
    assert_agrees(system, targets)
    assert len(launches) > 2 * roomy


def test_no_memory_at_all_is_an_error_with_a_remedy(machine):
    machine.largest_allocation = 100
    system = system_of(max_samples=16)
    with pytest.raises(KrigingError, match=r"GPU 0 ran out of memory.*device to 'cpu'"):
        answer(system, targets_for(system))


def test_too_many_samples_for_one_factor_are_refused_beforehand(machine):
    machine.capacity = machine.used.get(0, 0) + 10**6
    with pytest.raises(KrigingError, match="moving neighbourhood"):
        Kriger(system_of(), CUDA).prepare()

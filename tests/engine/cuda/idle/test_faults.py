"""Memory, failing matrices and crowded machines, with real CuPy."""

import gc

import cupy
import dask
import numpy as np
import pytest

import gpukrige as gk
from gpukrige.engine.cuda import gpus, libraries
from gpukrige.engine.cuda.runtime import pinned
from gpukrige.engine.cuda.runtime.card import PINNED_BYTES, STREAMS, WORKING_BYTES, worker
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query
from tests.engine.cuda.idle.jobs import EXTENT, grid, kriging, stream
from tests.engine.cuda.problems import on_a_card, system_of

ALL = gk.Neighborhood(None)
ALL_SAMPLE_MODELS = {
    "in full": "0.1 Nug(0) + 1 Sph(90000)",
    "within reach": "0.1 Nug(0) + 1 Sph(20000)",
    "far field": "0.1 Nug(0) + 1 Exp(9000)",
}


class Use(cupy.cuda.MemoryHook):
    """The most bytes that live arrays have held at once, on the threads that enter it."""

    name = "use"

    def __init__(self):
        self.now = self.most = 0

    def malloc_postprocess(self, mem_size, **others):
        self.now += mem_size
        self.most = max(self.most, self.now)

    def free_postprocess(self, mem_size, **others):
        self.now -= mem_size


def most_used_by(work):
    def watched():
        with Use() as use:
            work()
        return use.most

    return on_a_card(watched)


@pytest.mark.parametrize("size", [33, 101, 512])
def test_a_batch_of_failing_matrices_is_one_launch(card, size):
    card.flag = 1  # any question whether a matrix has failed is answered yes
    on_a_card(lambda: libraries.cholesky(cupy.empty((2048, size, size))))
    assert (card.launches, card.factorisations, card.synchronisations) == (1, 0, 0)


def test_a_large_matrix_that_fails_is_tried_once(card):
    card.flag = 1
    on_a_card(lambda: libraries.cholesky(cupy.empty((5, 3000, 3000))))
    assert card.factorisations == 5


def test_no_factorisation_is_too_wide_for_32_bits(card):
    on_a_card(lambda: libraries.cholesky(cupy.empty((1, 50_000, 50_000))))
    assert 0 < card.widest_factorisation**2 < 2**31


@pytest.mark.parametrize("model", ALL_SAMPLE_MODELS.values(), ids=ALL_SAMPLE_MODELS)
def test_the_peak_of_a_factorisation_is_three_matrices(card, model):
    count = 8000
    system = system_of(model, coords=np.random.default_rng(0).uniform(0, EXTENT, (count, 2)))
    assert 2 < most_used_by(Kriger(system, Device("cuda")).prepare) / (8 * count**2) < 3.2


@pytest.mark.parametrize("model", ALL_SAMPLE_MODELS.values(), ids=ALL_SAMPLE_MODELS)
def test_20000_samples_on_32_threads_keep_to_the_working_memory(card, model):
    """The factor is made once. What is measured is all that the pool then takes from the card."""
    method = kriging(20_000, ALL, model)
    method.predict([[0, 0]]).compute()
    cupy.get_default_memory_pool().free_all_blocks()
    card.begin_counting()
    with dask.config.set(num_workers=32):
        before = card.allocated
        stream(method.predict(grid(384, EXTENT / 20), chunks=64))
    assert 0 < card.peak - before <= STREAMS * WORKING_BYTES


@pytest.mark.parametrize(
    "near", [gk.Neighborhood(32), gk.Neighborhood(200), gk.Neighborhood(seamless=True)], ids=str
)
@pytest.mark.parametrize("layers", [(), (200,)])
def test_neighbourhoods_on_32_threads_keep_to_the_working_memory(card, near, layers):
    before = card.allocated
    with dask.config.set(num_workers=32):
        stream(
            kriging(10_000, near, layers=layers).predict(grid(1024 if layers else 4096), variance=not layers)
        )
    assert card.peak - before <= STREAMS * WORKING_BYTES


def test_validation_from_all_samples_keeps_to_the_working_memory(card):
    system = system_of(counts=(8000,)).variant(folds=np.arange(8000))
    kriger = Kriger(system, Device("cuda"))
    kriger.prepare()
    assert most_used_by(lambda: kriger.solve(Query(system.coords.T, folds=system.folds))) <= WORKING_BYTES


@pytest.mark.parametrize("job", ["split layers", "realizations"])
def test_the_factor_goes_up_once(card, job):
    count, cells = 3000, grid(32)
    if job == "split layers":
        result = kriging(count, ALL, layers=(6,)).predict(cells, chunks=(2, 16, 16))
    else:
        result = kriging(count, ALL).simulate(cells, realizations=40, chunks=16)
    stream(result)
    assert 2 <= card.bytes_up / (8 * count**2) < 2.5  # its inverse and the precision matrix


def test_a_finished_job_leaves_nothing_in_use(card):
    pool = cupy.get_default_memory_pool()
    before = pool.used_bytes()
    for near in (gk.Neighborhood(32), gk.Neighborhood(seamless=True), ALL):
        stream(kriging(2000, near).predict(grid(256)))
    gc.collect()
    assert pool.used_bytes() - before < 10_000


def test_a_busy_gpu_0_leaves_the_others_to_work(card):
    card.gpus, card.busy_gpu = 2, 0
    with pytest.warns(gk.KrigingWarning, match="GPU 0 failed.*Unavailable.*other GPUs"):
        solver = gpus.cuda_solver("float64")
    assert [each.number for each in solver.cards] == [1]
    for near in (gk.Neighborhood(32), ALL):
        assert stream(kriging(600, near).predict(grid(64))) == {"cuda"}


def test_another_pool_that_holds_the_memory_does_not_starve_the_job(card):
    """RMM takes nearly all of a card when it starts, and then serves CuPy from that."""
    reserve, taken = cupy.cuda.memory.Memory(card.capacity - card.allocated - 2**24), [0]

    def from_the_reserve(size):
        taken.append(taken[-1] + size + -size % 512)
        return cupy.cuda.MemoryPointer(reserve, taken[-2])

    cupy.cuda.set_allocator(from_the_reserve)
    try:
        stream(kriging(10_000, gk.Neighborhood(32)).predict(grid(1024), chunks=-1))
        assert card.launches == 4
        stream(kriging(3000, ALL).predict(grid(16)))
    finally:
        cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)


def test_handles_are_made_though_the_pool_has_taken_all_memory(card):
    def fill_the_pool():
        worker()
        cupy.empty(card.capacity - card.allocated - 2**20, np.uint8)

    gpus.cards()[0].submit(fill_the_pool).result()
    on_a_card(lambda: cupy.linalg.cholesky(cupy.empty((9, 9))) @ cupy.empty((9, 9)))
    assert card.handles == 2


def test_pinned_memory_is_bounded_whatever_passes_through_it(card):
    before = card.pinned
    with dask.config.set(num_workers=32):
        method = kriging(10_000, gk.Neighborhood(32))
        for chunks in (1024, 900, 700, 4096):
            stream(method.predict(grid(4096), chunks=chunks))
        kept = method.predict(grid(4096)).persist()
        stream(kriging(8000, ALL).predict(grid(16)))
    assert card.pinned - before <= pinned.MOST_BYTES + STREAMS * PINNED_BYTES + 2**20
    assert not any(pinned.lender.has_lent(chunk) for chunk in dict(kept.prediction.data.dask).values())

"""Running the tasks of slabs in bounded batches, on the active Client or on local threads."""

import sys
import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, TypeVar

import dask
import dask.threaded
from dask.task_spec import DataNode

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError
from gpukrige.lazy.dataset import preparation, try_one_cell
from gpukrige.lazy.slabs import Action, Derivation, Graph, Slab, Slabs
from gpukrige.resources import size_text, usable_cores, usable_memory

BATCH = 1024  # chunks in a graph, unless there are so many threads that they need more
RETURNED_BYTES = 2**28  # of the slabs in a batch, where they come back from a cluster
OVERLAPPED_BYTES = 2**26  # A larger slab is stored before its thread solves the next, to spare memory.
_LARGE_GRAPHS = {"distributed.admin.large-graph-warning-threshold": "1 PB"}

T = TypeVar("T")
SlabNumbers = Sequence[int] | Integers
Receiver = Callable[[Any], object]


class Runner(ABC):
    """Holds the prepared jobs of some slabs for as long as they are written."""

    threads: int
    local: bool
    """Whether no task runs on after `run` has raised."""

    def __init__(self, slabs: Slabs) -> None:
        self.slabs = slabs
        self._jobs: Graph | None = None

    @property
    def jobs(self) -> Graph:
        if self._jobs is None:
            self._jobs = self._prepare({key: preparation(key, job) for key, job in self.slabs.jobs.items()})
        return self._jobs

    def _batches(
        self, numbers: SlabNumbers, action: Action, size: int, derivation: Derivation | None
    ) -> Iterator[tuple[Graph, list[Any]]]:
        name = f"gpukrige-chunk-{uuid.uuid4().hex}"
        for start in range(0, len(numbers), size):
            batch = [int(number) for number in numbers[start : start + size]]
            graph = self.jobs | self.slabs.tasks(batch, action, name, derivation)
            keys = [(name, number) for number in batch]
            yield graph, keys

    @abstractmethod
    def _prepare(self, tasks: Graph) -> Graph:
        """Graph nodes that hold the results of `tasks`."""

    @abstractmethod
    def try_out(self) -> None:
        """Prepare the jobs and solve one cell, so that a job that cannot run fails now."""

    @abstractmethod
    def run(
        self,
        numbers: SlabNumbers,
        action: Action | None,
        receive: Receiver,
        derivation: Derivation | None = None,
    ) -> None:
        """Call `action` on each slab where it is solved, and `receive` on the outcomes here, one at a time.

        Without an action, the slabs themselves are received.
        """

    @abstractmethod
    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """Call a function on each item, where the slabs would be solved."""


def map_on_threads(function: Callable[[Any], T], items: Sequence[Any], threads: int = 0) -> list[T]:
    outcomes: list[T] = []
    with ThreadPoolExecutor(threads or usable_cores(), "gpukrige") as pool:
        for start in range(0, len(items), BATCH):
            outcomes.extend(pool.map(function, items[start : start + BATCH]))
    return outcomes


def _unchanged(slab: Slab) -> Slab:
    return slab


@contextmanager
def _in_background(action: Action, threads: int) -> Iterator[Action]:
    """The action on threads of its own, so that no core waits while a slab is synced to the disk."""
    room = threading.Semaphore(threads)
    errors: list[BaseException] = []

    def finished(future: Future[Any]) -> None:
        if (error := future.exception()) is not None:
            errors.append(error)
        room.release()

    def begin(slab: Slab) -> None:
        room.acquire()
        if errors:
            room.release()
            raise errors[0]
        pool.submit(action, slab).add_done_callback(finished)

    with ThreadPoolExecutor(threads, "gpukrige-write") as pool:
        yield begin
    if errors:
        raise errors[0]


class _Threads(Runner):
    local = True

    def __init__(self, slabs: Slabs) -> None:
        super().__init__(slabs)
        if 2 * slabs.nbytes > usable_memory():
            raise KrigingError(
                f"One chunk or shard takes {size_text(slabs.nbytes)}, too much for this machine's "
                f"{size_text(usable_memory())} of memory. Use smaller ones."
            )
        serial = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
        if serial:
            self.threads = 1
        else:
            self.threads = dask.config.get("num_workers", None) or usable_cores()

    def _prepare(self, tasks: Graph) -> Graph:
        return {key: DataNode(key, task()) for key, task in tasks.items()}

    def try_out(self) -> None:
        for job in self.jobs.values():
            try_one_cell(job())

    def run(
        self,
        numbers: SlabNumbers,
        action: Action | None,
        receive: Receiver,
        derivation: Derivation | None = None,
    ) -> None:
        lock = threading.Lock()

        def act_and_hand_over(slab: Slab) -> None:
            outcome = (action or _unchanged)(slab)
            with lock:
                receive(outcome)

        overlaps = action is not None and self.threads > 1 and self.slabs.nbytes <= OVERLAPPED_BYTES
        behind = (
            _in_background(act_and_hand_over, self.threads) if overlaps else nullcontext(act_and_hand_over)
        )
        # Leaving the pools waits for running tasks, so nothing writes after an error or an interrupt.
        with behind as act, ThreadPoolExecutor(self.threads, "gpukrige") as pool:
            for graph, keys in self._batches(numbers, act, max(BATCH, 16 * self.threads), derivation):
                dask.threaded.get(graph, keys, pool=pool)

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        return map_on_threads(function, items, self.threads)


class _Cluster(Runner):
    local = False

    def __init__(self, slabs: Slabs, client: Any) -> None:
        super().__init__(slabs)
        self.client = client
        self.threads = max(sum(client.nthreads().values()), 1)

    def _prepare(self, tasks: Graph) -> Graph:
        # The samples go as a task, not by `scatter`, so the scheduler can rebuild the job if workers die.
        with dask.config.set(_LARGE_GRAPHS):
            return {key: self.client.get({key: task}, [key], sync=False)[0] for key, task in tasks.items()}

    def try_out(self) -> None:
        with _lost_workers():
            self.client.gather(self.client.map(try_one_cell, list(self.jobs.values()), pure=False))

    def run(
        self,
        numbers: SlabNumbers,
        action: Action | None,
        receive: Receiver,
        derivation: Derivation | None = None,
    ) -> None:
        from distributed import as_completed

        size = max(BATCH, 4 * self.threads)
        if action is None:
            size = min(size, max(RETURNED_BYTES // self.slabs.nbytes, 1))
        # `Client.loop` is undocumented, but without it `as_completed` would use the default client's loop.
        finished = as_completed(loop=self.client.loop)
        waiting: dict[Any, Any] = {}

        def drain(until: int) -> None:
            while len(waiting) > until:
                ready = finished.next_batch()
                for outcome in self.client.gather(ready):
                    receive(outcome)
                for future in ready:
                    waiting.pop(future.key).release()

        try:
            with _lost_workers():
                for graph, keys in self._batches(numbers, action or _unchanged, size, derivation):
                    futures = self.client.get(graph, keys, sync=False)
                    waiting.update(zip(keys, futures, strict=True))
                    finished.update(futures)
                    drain(until=size)
                drain(until=0)
        finally:
            for future in waiting.values():
                future.release()

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        size = len(items) // (4 * self.threads) + 1
        groups = [items[start : start + size] for start in range(0, len(items), size)]
        with _lost_workers(), dask.config.set(_LARGE_GRAPHS):
            futures = self.client.map(lambda group: list(map(function, group)), groups, pure=False)
            return [outcome for group in self.client.gather(futures) for outcome in group]


@contextmanager
def _lost_workers() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise KrigingError(
            "Workers died again and again on one chunk, most likely for lack of memory. Give each worker "
            "more memory or fewer threads, and resume."
        ) from error
    except CancelledError as error:
        raise KrigingError(f"The cluster gave up the job ({error}). Start it again, and resume.") from error


def runner_for(slabs: Slabs) -> Runner:
    """The Client that `compute` would use, or else local threads."""
    scheduler = dask.config.get("scheduler", None)
    if "distributed" in sys.modules:
        from distributed import Client, get_client

        client = getattr(scheduler, "__self__", scheduler)  # It may be a Client's `get`.
        if isinstance(client, Client):
            return _Cluster(slabs, client)
        if scheduler in ("dask.distributed", "distributed"):
            with suppress(ValueError):  # There is no active Client.
                return _Cluster(slabs, get_client())
    return _Threads(slabs)

"""Timing contenders in turn, so that a slow minute of a shared machine slows them all."""

import multiprocessing
import statistics
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

from benchmarks.common import figure

ROUNDS = 7

Measure = Callable[[], float]
Contender = Callable[[], Measure]
"""Sets itself up, with any compilation, and returns what measures it once. It must pickle."""

_measure: Measure


def _set_up(contender: Contender) -> None:
    global _measure
    _measure = contender()


def _once() -> float:
    return _measure()


def in_turn(contenders: Mapping[str, Contender]) -> dict[str, list[float]]:
    """Each contender's figure in each round. Each has a process of its own."""
    with ExitStack() as stack:
        processes = {}
        for name, contender in contenders.items():
            processes[name] = stack.enter_context(
                ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            )
            processes[name].submit(_set_up, contender).result()
        rounds = [[process.submit(_once).result() for process in processes.values()] for _ in range(ROUNDS)]
    return dict(zip(contenders, map(list, zip(*rounds, strict=True)), strict=True))


def ratios(ours: Sequence[float], theirs: Sequence[float]) -> list[float]:
    return [one / other for one, other in zip(ours, theirs, strict=True)]


def spread(figures: Sequence[float], unit: str) -> str:
    """The median, with the least and the greatest."""
    return f"{figure(statistics.median(figures))} {unit} ({figure(min(figures))} to {figure(max(figures))})"

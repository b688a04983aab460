"""Timing contenders in turn, so that a slow minute of a shared machine slows them all."""

import multiprocessing
import statistics
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial

from benchmarks.common import figure

ROUNDS = 8

Measure = Callable[[], float]
Contender = Callable[[], Measure]
"""Sets itself up, with any compilation, and returns what measures it once. It must pickle."""

_measure: Measure


def _set_up(contender: Contender) -> None:
    global _measure
    _measure = contender()


def _once() -> float:
    return _measure()


def in_turn(contenders: Mapping[str, Contender], rounds: int = ROUNDS) -> dict[str, list[float]]:
    """Each contender's figure in each round. Each has a process of its own."""
    with ExitStack() as stack:
        processes = {}
        for name, contender in contenders.items():
            processes[name] = stack.enter_context(
                ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
            )
            processes[name].submit(_set_up, contender).result()
        return alternately(
            {name: partial(_result_in, process) for name, process in processes.items()}, rounds
        )


def _result_in(process: ProcessPoolExecutor) -> float:
    return process.submit(_once).result()


def alternately(measures: Mapping[str, Measure], rounds: int = ROUNDS) -> dict[str, list[float]]:
    """Each round has another order, since a run can be slowed by the one before it."""
    figures: dict[str, list[float]] = {name: [] for name in measures}
    names = list(measures)
    for number in range(rounds):
        first = number // 2 % len(names)
        order = names[first:] + names[:first]
        for name in order[:: -1 if number % 2 else 1]:
            figures[name].append(measures[name]())
    return figures


def ratios(ours: Sequence[float], theirs: Sequence[float]) -> list[float]:
    return [one / other for one, other in zip(ours, theirs, strict=True)]


def spread(figures: Sequence[float], unit: str) -> str:
    """The median, with the least and the greatest."""
    return f"{figure(statistics.median(figures))} {unit} ({figure(min(figures))} to {figure(max(figures))})"

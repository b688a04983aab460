"""Working through long arrays: in blocks, whose temporary arrays stay in the cache, and in runs."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gpukrige.checks import Integers
from gpukrige.resources import usable_cores

BLOCK = 2**15
MANY = 2**19
"""From this many points on, a second thread pays."""


def blocks(count: int) -> list[slice]:
    return [slice(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK)]


def in_blocks(work: Callable[[slice], None], count: int) -> None:
    """Call `work` with each block of some points; for many, half of them on a second thread."""
    every = blocks(count)
    if count < MANY or usable_cores() < 2:
        for block in every:
            work(block)
        return
    middle = len(every) // 2
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda half: list(map(work, half)), (every[:middle], every[middle:])))


def stable_order(keys: Integers) -> Integers:
    """As a stable argsort. The quick sort is several times faster, and only its ties need ordering."""
    order = np.argsort(keys)
    ties = [np.arange(0)]
    for rows in blocks(len(keys) - 1):
        ascending = keys[order[rows.start : rows.stop + 1]]
        ties.append(rows.start + np.flatnonzero(ascending[1:] == ascending[:-1]))
    firsts = np.concatenate(ties)
    tied = np.union1d(firsts, firsts + 1)
    among = order[tied]
    order[tied] = among[np.lexsort((among, keys[among]))]
    return order


def counted_out(counts: Integers) -> tuple[Integers, Integers]:
    """For runs of these lengths, the run of every entry and its position in that run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def run_starts(keys: Integers) -> Integers:
    """Where each run of equal rows begins. No key is negative."""
    return np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))

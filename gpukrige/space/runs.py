"""Runs of consecutive entries in an array."""

import numpy as np

from gpukrige.checks import Integers


def counted_out(counts: Integers) -> tuple[Integers, Integers]:
    """For runs of these lengths, the run of every entry and its position in that run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def run_starts(keys: Integers) -> Integers:
    """Where each run of equal rows begins. No key is negative."""
    return np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))

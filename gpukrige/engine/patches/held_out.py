"""Cross-validation with patches.

A large fold would leave its patches nearly empty, so the patches are made again from the other samples.
A small fold, such as one sample, is taken out of the patches that all samples have.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.system import Query, System

SMALL_SHARE = 8  # a fold is small if a patch has this many times its samples


def rounds(system: System, query: Query) -> Iterator[tuple[System, Query, Integers]]:
    """Systems and queries that between them predict every held-out sample, each with those samples."""
    folds, patches = query.folds, system.patches
    assert folds is not None
    assert patches is not None
    assert system.folds is not None
    labels, fold, sizes = np.unique(folds, return_inverse=True, return_counts=True)
    large = (sizes > 1) & (sizes * SMALL_SHARE > min(patches.size, len(folds)))
    small = np.flatnonzero(~large[fold])
    if len(small):
        yield system, query.subset(small), small
    for label in labels[large & (sizes < len(folds))]:
        held = np.flatnonzero(folds == label)
        yield (
            _without(system, np.flatnonzero(system.folds != label)),
            replace(query.subset(held), folds=None),
            held,
        )


def _without(system: System, kept: Integers) -> System:
    assert system.patches is not None
    names = ("coords", "variable", "values", "external", "diagonal")
    columns = {name: getattr(system, name)[kept] for name in names}
    counts = np.bincount(columns["variable"], minlength=len(system.counts))
    patches = system.patches.without(kept, counts, columns["coords"])
    return replace(system, patches=patches, folds=None, **columns)

"""Exact medians of more numbers than fit in memory."""

from collections.abc import Callable, Iterable

import numpy as np

from gpukrige.checks import Floats, Integers

MAX_HELD = 4_000_000

Stream = Callable[[], Iterable[tuple[Integers, Floats]]]
"""Yields batches of (group, number), the same each time that it is called."""


def group_medians(stream: Stream, counts: Integers) -> Floats:
    """The median of each group's numbers, none of them negative; NaN for an empty group.

    Such floats are ordered as their bits are. Each pass counts the numbers by their next few bits, which
    settles those bits of the two middle ones, until the numbers that share them are few enough to sort.
    """
    groups = np.arange(len(counts))
    ranks = np.maximum([(counts - 1) // 2, counts // 2], 0)
    prefixes = np.zeros_like(ranks)
    unknown = 63  # all bits but the sign
    held = counts.sum()
    while held > MAX_HELD and unknown:
        bits = min(unknown, 16, max(22 - len(counts).bit_length(), 2))
        histogram = np.zeros((2, len(counts), 1 << bits), np.int64)
        for group, values in stream():
            for side in range(2):
                keys = values.view(np.int64) >> (unknown - bits)
                alike = keys >> bits == prefixes[side, group]
                np.add.at(histogram[side].reshape(-1), (group[alike] << bits) + keys[alike] % (1 << bits), 1)
        total = histogram.cumsum(axis=2)
        bucket = (total > ranks[..., None]).argmax(axis=2)
        at = (np.arange(2)[:, None], groups, bucket)
        ranks = ranks - total[at] + histogram[at]
        prefixes = (prefixes << bits) + bucket
        unknown -= bits
        held = histogram[at].sum()
    middles = _select(stream, prefixes, unknown, ranks) if unknown else prefixes.view(np.float64)
    return np.where(counts > 0, middles.mean(axis=0), np.nan)


def _select(stream: Stream, prefixes: Integers, unknown: int, ranks: Integers) -> Floats:
    """The numbers of the given ranks among those that begin with the prefixes."""
    kept = [(np.array([len(ranks[0])]), np.zeros(1))]  # a last entry for empty groups to point at
    for group, values in stream():
        alike = (values.view(np.int64) >> unknown == prefixes[:, group]).any(axis=0)
        kept.append((group[alike], values[alike]))
    group, values = map(np.concatenate, zip(*kept, strict=True))
    order = np.lexsort((values, group))
    group = group[order]
    values = values[order]
    starts = np.searchsorted(group, np.arange(len(ranks[0])))
    # Where the two middle numbers begin differently, the upper one follows all that begin as the lower.
    leading = values[:-1].view(np.int64) >> unknown
    before_upper = leading < prefixes[1, group[:-1]]
    places = starts + ranks
    places[1] += np.bincount(group[:-1][before_upper], minlength=len(starts))
    return values[places]

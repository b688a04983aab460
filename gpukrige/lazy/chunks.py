"""Chunk sizes. The default depends on the job alone, never on the machine, so any machine can resume it."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import Any, Literal

from gpukrige.checks import whole
from gpukrige.errors import KrigingError, suggestion
from gpukrige.lazy.job import Job

MOST_CELLS = 2**20
FEWEST_CELLS = 2**14
MOST_VALUES = 2**23  # cells × layers
MOST_WORK = 2**27  # cells × cost
ENOUGH_CHUNKS = 16

Chunks = int | Sequence[int | Literal["auto"]] | Mapping[str, int | Literal["auto"]] | Literal["auto"] | None


def chunk_sizes(job: Job, sizes: Mapping[str, int], chunks: Chunks) -> dict[str, int]:
    """The chunk length along the job's layers, if any, and along each spatial dimension in `sizes`."""
    asked = _asked(chunks, list(sizes), [] if job.layers is None else [job.layers.name])
    chosen, depth, enough = {}, 1, ENOUGH_CHUNKS
    if job.layers is not None:
        count = len(job.layers.labels)
        even = math.ceil(count / math.ceil(count / job.layers.most_per_chunk))
        chosen[job.layers.name] = depth = min(asked.get(job.layers.name, even), count)
        if job.layers.name == "realization":  # Large windows are cheaper, and these chunks count too.
            enough = math.ceil(enough / math.ceil(count / depth))
        chosen = job.leading | chosen
        depth *= job.layers.depth

    most = min(MOST_CELLS, MOST_VALUES / depth, MOST_WORK / job.cost)
    budget = min(most, max(math.prod(sizes.values()) / enough, FEWEST_CELLS))
    side = 16 if job.target.areas is None else 1
    while side < max(sizes.values()) and math.prod(min(2 * side, size) for size in sizes.values()) <= budget:
        side *= 2
    return chosen | {name: min(asked.get(name, side), size) for name, size in sizes.items()}


def by_dimension(
    lengths: Any, what: str, dims: list[Any], usual: list[Any], counts: Container[int]
) -> Mapping[Any, Any]:
    """From a mapping, one number for the `usual` dimensions, or a list with one of these `counts`."""
    if isinstance(lengths, Sequence) and not isinstance(lengths, str):
        if len(lengths) not in counts:
            raise KrigingError(
                f"{what} has {len(lengths)} numbers for the dimensions {dims}. Give one for each."
            )
        return dict(zip(dims[-len(lengths) :], lengths, strict=True))
    if not isinstance(lengths, Mapping):
        return dict.fromkeys(usual, lengths)
    for name in lengths:
        if name not in dims:
            raise KrigingError(f"{what} names {name!r}, which is not a dimension. {suggestion(name, dims)}")
    return lengths


def _asked(chunks: Any, spatial: list[str], leading: list[str]) -> dict[str, int]:
    if chunks is None:
        return {}
    names = leading + spatial
    chunks = by_dimension(chunks, "chunks", names, spatial, (len(spatial), len(names)))
    given = {name: size for name, size in chunks.items() if not (isinstance(size, str) and size == "auto")}
    return {name: 2**62 if size == -1 else whole(size, "chunks") for name, size in given.items()}

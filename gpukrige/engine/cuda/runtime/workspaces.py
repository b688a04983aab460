"""The working memory of a kernel: an arena for each block's matrix, and a column of scratch for each thread.

The sizes here are the sums of what the kernels take from their `Arena`.
"""

from typing import NamedTuple

import numpy as np

from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.cuda.runtime.launch import Struct, launch
from gpukrige.engine.cuda.runtime.source import BLOCK, MOST_FRINGE, PANEL, Variant

RESIDENT_THREADS = 512  # on a multiprocessor; more blocks than this fills would only take more scratch
POINT_BYTES, LISTED_BYTES, INT_BYTES, DOUBLE_BYTES = 32, 24, 4, 8


class Arena(NamedTuple):
    rows: int
    nbytes: int

    @property
    def fits_in_shared(self) -> bool:
        return self.nbytes <= worker().shared_bytes


NO_ARENA = Arena(0, 0)


def padded(rows: int) -> int:
    return -(-rows // PANEL) * PANEL


def _taken(count: int, itemsize: int) -> int:
    return -(-count * itemsize // 16) * 16


def matrix_arena(size: int, arithmetic: str = "float64") -> Arena:
    """For a `Triangle`."""
    rows = padded(size)
    panels = rows // PANEL
    strips = PANEL * panels * (panels + 1) // 2 + panels
    return Arena(rows, (PANEL * strips + 2 * rows) * np.dtype(arithmetic).itemsize)


def system_arena(size: int, arithmetic: str = "float64") -> Arena:
    """For a matrix and its points."""
    rows, nbytes = matrix_arena(size, arithmetic)
    return Arena(rows, nbytes + _taken(rows, POINT_BYTES))


def tile_arena(size: int, most: int, arithmetic: str) -> Arena:
    """For a tile's neighbours, and for a system or else the shortlist of a search for `most` samples."""
    rows, nbytes = system_arena(size, arithmetic)
    shortlist = 2 * _taken(most + MOST_FRINGE + 1 + BLOCK, LISTED_BYTES)
    return Arena(rows, _taken(rows + MOST_FRINGE, INT_BYTES) + max(nbytes, shortlist))


def patch_arena(size: int, structures: int) -> Arena:
    """For a `Record`."""
    rows, nbytes = system_arena(size)
    return Arena(rows, nbytes + _taken(max(structures, 1) + 1, DOUBLE_BYTES))


class Launch(NamedTuple):
    """How a kernel whose blocks each take one piece of work after another is launched."""

    blocks: int
    threads: int
    workspace: Struct
    shared_bytes: int

    def launch(self, variant: Variant, *structs: Struct) -> None:
        """The workspace is the kernel's last argument."""
        launch(variant, self.blocks, self.threads, *structs, self.workspace, shared_bytes=self.shared_bytes)


def launch_for(
    pieces: int,
    threads: int,
    budget: int,
    arena: Arena = NO_ARENA,
    height: int = 0,
    *,
    in_shared: bool = False,
) -> Launch:
    """As many blocks as fill the card, within a budget of bytes. A thread's scratch is `height` doubles."""
    here = worker()
    arena_bytes = 0 if in_shared else arena.nbytes
    block_bytes = arena_bytes + threads * height * DOUBLE_BYTES
    resident = here.multiprocessors * RESIDENT_THREADS // threads
    blocks = min(pieces, resident, max(budget // max(block_bytes, 1), 1))
    needed = blocks * block_bytes
    # Large workspaces have one size, so that each kernel takes over the memory of the one before.
    memory = here.xp.empty(max(needed, budget) if needed > budget // 8 else needed, np.uint8)
    workspace = Struct(
        "Workspace",
        arenas=memory if arena_bytes else None,
        scratch=memory[blocks * arena_bytes : needed].view(np.float64) if height else None,
        arena_bytes=arena_bytes,
        height=height,
        rows=arena.rows,
    )
    return Launch(blocks, threads, workspace, arena.nbytes if in_shared else 0)

"""The picker whose searches are kernels."""

from collections.abc import Callable
from typing import Any

from gpukrige.checks import Floats, Integers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cpu.patches.cover import cover
from gpukrige.engine.cpu.patches.greedy import greedy
from gpukrige.engine.cpu.patches.index import children_of, nearest
from gpukrige.engine.patches.boxes import Boxes, Cover, Overlap
from gpukrige.engine.patches.picker import Candidates, Picker
from gpukrige.engine.patches.scales import Scales
from gpukrige.engine.solver import Solver
from gpukrige.jit import KernelError


class CpuPicker(Picker):
    """If a kernel cannot be built, `fallback` is given the error, and its solver's picker does the work."""

    def __init__(self, fallback: Callable[[KernelError], Solver] | None) -> None:
        self._fallback = fallback

    def prepare(self, scales: Scales) -> None:
        self._run(children_of, "prepare", scales)

    def cover(self, variables: list[Scales], overlap: Overlap, low: Floats, high: Floats) -> Cover:
        return self._run(cover, "cover", variables, overlap, low, high)

    def nearest(self, scales: Scales, boxes: Boxes, count: int, by_scale: bool) -> Integers:
        return self._run(nearest, "nearest", scales, boxes, count, by_scale)

    def greedy(self, model: Covariance, candidates: Candidates, count: int) -> Integers:
        return self._run(greedy, "greedy", model, candidates, count)

    def _run(self, search: Callable[..., Any], method: str, *arguments: Any) -> Any:
        try:
            return search(*arguments)
        except KernelError as error:
            if self._fallback is None:
                raise
            substitute = self._fallback(error).picker
        return getattr(substitute, method)(*arguments)

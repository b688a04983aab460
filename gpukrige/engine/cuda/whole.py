"""A band whose solves, and all that is made of them, stay on the card. Its outputs come down together."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpukrige.engine.cuda.patches import Picked
from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.cuda.runtime.launch import Struct, launch
from gpukrige.engine.cuda.runtime.pinned import lender
from gpukrige.engine.cuda.runtime.source import BLOCK, Variant
from gpukrige.engine.derived import Derived
from gpukrige.engine.memory import Array, Memory, T, Table
from gpukrige.engine.patches.patches import Patches

Empty = Callable[[tuple[int, ...], DTypeLike], NDArray[Any]]


class CardMemory(Memory):
    """That of the card whose thread this is."""

    def __init__(self) -> None:
        import cupy
        import cupyx.scipy.special

        self.xp = cupy
        self.special = cupyx.scipy.special

    def put(self, array: Any) -> Array:
        return worker().send(array)

    def hold(self, array: Any) -> Array:
        return worker().card.hold(array)

    def get(self, array: Array) -> Any:
        return self.xp.asnumpy(array)

    def interp(self, places: Array, knots: Any, values: Any) -> Array:
        return self.xp.interp(self.xp.ascontiguousarray(places), self.hold(knots), self.hold(values))

    def line_moments(
        self, mean: Array, variance: Array, line: Table, quadrature: Table
    ) -> tuple[Array, Array]:
        xp, (knots, values), (nodes, weights) = self.xp, line, quadrature
        variances = xp.empty(mean.shape)
        variances[...] = variance  # which layers may share
        moments = Struct(
            "Moments",
            mean=xp.ascontiguousarray(mean),
            variance=variances,
            tables=self.put(np.concatenate([knots, values, nodes, weights])),
            first=xp.empty(mean.shape),
            second=xp.empty(mean.shape),
            count=mean.size,
            knots=len(knots),
            nodes=len(nodes),
        )
        launch(Variant("moments"), -(-mean.size // BLOCK), BLOCK, moments)
        return moments["first"], moments["second"]

    def wave_sums(self, places: Array, table: Any) -> Array:
        (axes, count), (fields, waves, _) = places.shape, table.shape
        sizes = {"fields": fields, "waves": waves, "axes": axes, "count": count}
        arrays = {"table": self.put(table), "places": self.xp.ascontiguousarray(places)}
        job = Struct("Waves", **arrays, sums=self.xp.empty((fields, count)), **sizes)
        launch(Variant("waves"), -(-fields * count // BLOCK), BLOCK, job)
        return job["sums"]


class BandMemory(CardMemory):
    """It serves one band, on one thread of a card."""

    def __init__(self, picked: Mapping[Patches, Picked]) -> None:
        super().__init__()
        self.picked = picked
        """The host has picked these beforehand, since a card has few threads."""
        self._doubts: list[Array] = []
        self._sent = Derived()

    def once(self, send: Callable[[Any], T], thing: Hashable) -> T:
        return self._sent.get(thing, lambda: send(thing))

    def doubt(self, unsettled: Array) -> None:
        self._doubts.append(unsettled.reshape(-1))

    def narrowed(self, array: Array, dtype: str) -> Array:
        narrowed = array.astype(dtype, order="C", copy=False)
        if narrowed.dtype == np.float32:
            self.doubt(self.xp.isinf(narrowed))
        return narrowed

    def download(self, arrays: Mapping[str, Array], empty: Empty) -> dict[str, NDArray[Any]] | None:
        """Views of one array on the host, which `empty` gives. None if they are not final."""
        xp, here = self.xp, worker()
        names = sorted(arrays, key=lambda name: -arrays[name].itemsize)  # so that each is aligned
        parts = [xp.ascontiguousarray(arrays[name]) for name in names]
        parts += [xp.concatenate(self._doubts).any()] if self._doubts else []
        buffer = xp.concatenate([part.reshape(-1).view(np.uint8) for part in parts])
        fetched = empty((buffer.size,), np.uint8)
        if lender.has_lent(fetched):
            buffer.get(stream=here.stream, out=fetched)
        else:
            fetched[:] = here.fetch(buffer)
        *pieces, doubts = np.split(fetched, np.cumsum([arrays[name].nbytes for name in names]))
        if doubts.any():
            return None
        pairs = zip(names, pieces, strict=True)
        return {name: piece.view(arrays[name].dtype).reshape(arrays[name].shape) for name, piece in pairs}

"""A band whose solves, and all that is made of them, stay on the card. Its outputs come down together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpukrige.engine.cuda.patches import Picked
from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.cuda.runtime.launch import Struct, launch
from gpukrige.engine.cuda.runtime.source import BLOCK, Variant
from gpukrige.engine.memory import Array, Memory, Table
from gpukrige.engine.patches.patches import Patches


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


class BandMemory(CardMemory):
    """It serves one band, on one thread of a card."""

    def __init__(self, picked: Mapping[Patches, Picked]) -> None:
        super().__init__()
        self.picked = picked
        """The host has picked these beforehand, since a card has few threads."""
        self._doubts: list[Array] = []

    def doubt(self, unsettled: Array) -> None:
        self._doubts.append(unsettled.any())

    def download(self, found: Mapping[str, Array], places: Mapping[str, NDArray[Any]]) -> bool:
        """Round arrays to the types of their places, and copy them there. Say whether they are final."""
        xp, rounded = self.xp, {}
        for name in sorted(places, key=lambda name: -places[name].itemsize):  # so that each is aligned
            rounded[name] = found[name].astype(places[name].dtype, order="C", copy=False)
            if places[name].dtype == np.float32:
                self.doubt(xp.isinf(rounded[name]))
        parts = [array.reshape(-1).view(np.uint8) for array in (*rounded.values(), *self._doubts)]
        fetched = worker().fetch(xp.concatenate(parts))
        start = 0
        for name, array in rounded.items():
            places[name][...] = fetched[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
            start += array.nbytes
        return not fetched[start:].any()

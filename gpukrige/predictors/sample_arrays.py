"""The samples of all variables as the plain arrays from which systems are built."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpukrige.checks import Floats, Integers
from gpukrige.space.frame import Frame
from gpukrige.space.samples.samples import Samples


@dataclass(frozen=True, eq=False)
class SampleArrays:
    """The samples of all variables, one after another, in one frame."""

    frame: Frame
    ndim: int
    coords: Floats
    variable: Integers
    values: Floats
    """(n, layers), NaN in the gaps."""
    external: Floats
    """(n, q), or (n, q, layers) where some drift differs by layer."""
    diagonal: Floats
    """The error variance: (n,), or (n, layers)."""
    strata: NDArray[Any] | None
    times: NDArray[Any] | None = None
    idle: tuple[int, ...] = ()
    """The columns of drift that are constant in this one layer, as radar is on a dry day."""
    groups: Integers | None = None
    """(n,) Each variable numbers its own."""

    @property
    def is_layered(self) -> bool:
        """Whether each layer needs a system of its own."""
        return self.external.ndim == 3 or self.diagonal.ndim == 2

    @classmethod
    def of(cls, variables: Sequence[Samples], drift: Sequence[str] = ()) -> "SampleArrays":
        first = variables[0]
        layers = first.layer_count
        coords = _joined([samples.coords for samples in variables])
        frame = (
            first.frame
            if len(variables) == 1
            else replace(Frame.around(coords, first.crs), relief=first.relief)
        )
        strata = None
        if first.strata is not None:
            strata = _joined([np.asarray(samples.strata, dtype=object) for samples in variables])
        return cls(
            frame=frame,
            ndim=first.ndim,
            coords=frame.place(coords),
            variable=_numbered([len(samples) for samples in variables]),
            values=_joined([_values(samples, layers) for samples in variables]),
            external=_external(
                [_joined(_alike([each.covariates[name] for each in variables])) for name in drift],
                len(coords),
            ),
            diagonal=_joined(_alike([_or_zeros(samples.error_variance, samples) for samples in variables])),
            strata=strata,
            times=first.times,
            groups=None if first.groups is None else _joined([each.group_codes for each in variables]),
        )

    def of_layers(self, layers: slice) -> "SampleArrays":
        external = self.external if self.external.ndim == 2 else self.external[:, :, layers]
        diagonal = self.diagonal if self.diagonal.ndim == 1 else self.diagonal[:, layers]
        return replace(self, times=None, values=self.values[:, layers], external=external, diagonal=diagonal)

    def subset(self, rows: Integers, layers: Integers) -> "SampleArrays":
        if (len(rows), len(layers)) == self.values.shape and not self.is_layered:
            return self
        external = (self.external if self.external.ndim == 2 else self.external[:, :, layers[0]])[rows]
        diagonal = (self.diagonal if self.diagonal.ndim == 1 else self.diagonal[:, layers[0]])[rows]
        values = self.values[np.ix_(rows, layers)]
        coords, variable = self.coords[rows], self.variable[rows]
        idle = list(self.idle)
        if self.external.ndim == 3:
            idle = np.flatnonzero(np.ptp(external[variable == variable[0]], axis=0) == 0).tolist()
        some = SampleArrays(self.frame, self.ndim, coords, variable, values, external, diagonal, None)
        return replace(some, idle=tuple(idle), groups=None if self.groups is None else self.groups[rows])


def _alike(columns: list[Floats]) -> list[Floats]:
    """If some columns have layers, the others are repeated in each."""
    layers = next((column.shape[1] for column in columns if column.ndim == 2), None)
    if layers is None:
        return columns
    return [np.broadcast_to(column.reshape(len(column), -1), (len(column), layers)) for column in columns]


def _external(columns: list[Floats], count: int) -> Floats:
    return np.stack(_alike(columns), axis=1) if columns else np.empty((count, 0))


def _joined(columns: list[NDArray[Any]]) -> NDArray[Any]:
    """A single variable's column is not copied."""
    return columns[0] if len(columns) == 1 else np.concatenate(columns)


def _numbered(counts: list[int]) -> Integers:
    """The variable of each sample. The zeros of the first are never written, and so take no memory."""
    variable = np.zeros(sum(counts), dtype=np.int64)
    variable[counts[0] :] = np.repeat(np.arange(1, len(counts)), counts[1:])
    return variable


def _or_zeros(column: Floats | None, samples: Samples) -> Floats:
    return np.zeros(len(samples)) if column is None else column


def _values(samples: Samples, layers: int) -> Floats:
    """A variable with one layer has those values in every layer."""
    values = _or_zeros(samples.values, samples).reshape(len(samples), -1)
    return np.broadcast_to(values, (len(samples), layers))

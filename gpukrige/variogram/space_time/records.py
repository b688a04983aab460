"""Samples as a list of records, each with one place, one time and one value."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpukrige.checks import Floats, Integers
from gpukrige.errors import KrigingError
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.empirical.observations import DriftNames, Observations, observe

_FEWEST_STATIONS = 5  # at the usual time of a network
_FILLED = 0.1
_KINDS = {"M": "dates", "m": "durations", "f": "numbers"}


def as_times(times: ArrayLike, what: str) -> NDArray[Any]:
    """Dates, durations or numbers along one axis. Dates with a time zone become UTC."""
    labels = np.atleast_1d(np.asarray(times))
    if labels.ndim > 1 or not labels.size:
        raise KrigingError(f"{what} must be one time or a list of times.")
    if labels.dtype.kind in "OU":
        try:
            if isinstance(labels[0], datetime.timedelta):
                labels = pd.to_timedelta(labels).to_numpy()
            elif isinstance(labels[0], str | datetime.date | np.datetime64):
                labels = pd.to_datetime(labels, utc=True, format="ISO8601").tz_localize(None).to_numpy()
            else:
                labels = labels.astype(float)
        except (ValueError, TypeError) as error:
            raise KrigingError(
                f"{what}, such as {str(labels[0])!r}, must be numbers or dates. Write dates as 2005-03-01."
            ) from error
    if labels.dtype.kind not in "Mmiuf" or pd.isna(labels).any():
        raise KrigingError(f"{what} must be numbers or dates, and none may be missing.")
    if labels.dtype.kind in "Mm":
        return pd.Index(labels).to_numpy()
    if not np.isfinite(labels).all():
        raise KrigingError(f"{what} must be finite.")
    return labels


@dataclass(frozen=True)
class Clock:
    """Counts time from an origin: in days for dates and durations, and numbers as they are."""

    origin: Any

    def count(self, times: NDArray[Any], what: str) -> Floats:
        own, other = (_KINDS.get(np.asarray(each).dtype.kind, "numbers") for each in (self.origin, times))
        if own != other:
            raise KrigingError(f"{what} are {other}, and the samples' times are {own}. Give {own}.")
        if own == "numbers":
            return times.astype(float) - float(self.origin)
        return (times - self.origin) / np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Records:
    samples: Samples
    """A row for each record, in the frame of the source. Its `rows` are positions in the source's values."""

    @classmethod
    def of(cls, source: Samples) -> "Records":
        """The records of a stack are listed time by time, and the position of one is layer·n + station."""
        if not isinstance(source, Samples) or source.values is None or source.categories is not None:
            raise KrigingError("Space and time need Samples with numbers as values. Use read_samples.")
        if source.sample_times is not None:
            times = as_times(source.sample_times, "The samples' times")
            flat = source.changed(sample_times=times, rows=np.arange(len(source)))
        elif source.times is not None:
            flat = _flattened(source, as_times(source.times, "The samples' times"))
        else:
            raise KrigingError("The samples have no times. Give times to Samples, or time to read_samples.")
        return cls(flat.changed(frame=source.frame))

    def __len__(self) -> int:
        return len(self.samples)

    @cached_property
    def clock(self) -> Clock:
        return Clock(np.asarray(self.samples.sample_times).min())

    @cached_property
    def times(self) -> Floats:
        """By the clock."""
        assert self.samples.sample_times is not None
        return self.clock.count(self.samples.sample_times, "The samples' times")

    @cached_property
    def stations(self) -> Integers:
        """A number for each distinct place."""
        places = pd.DataFrame(self.samples.coords)
        return places.groupby(list(places), sort=False).ngroup().to_numpy()

    @cached_property
    def instants(self) -> Floats:
        """The distinct times."""
        return np.unique(self.times)

    @cached_property
    def layers(self) -> Integers:
        """The position of each record's time among those."""
        return np.searchsorted(self.instants, self.times)

    @cached_property
    def is_network(self) -> bool:
        """Whether they fill enough of a table of several stations and times to be taken as a stack."""
        cells = len(self.instants) * (self.stations.max() + 1)
        return bool(
            len(self) >= _FEWEST_STATIONS * len(self.instants) > _FEWEST_STATIONS
            and len(self) >= _FILLED * cells
        )

    def laid_out(self, column: Floats) -> Floats:
        """(times, stations) of a network, with NaN in the gaps."""
        table = np.full((len(self.instants), self.stations.max() + 1), np.nan)
        table[self.layers, self.stations] = column
        return table

    def as_stack(self, most: int | None = None) -> Samples:
        """The values of a network alone, at no more than so many times that are spread evenly."""
        columns = self.laid_out(self.samples.columns[0])
        columns = columns[:: 1 if most is None else -(-len(columns) // most)]
        rows = np.flatnonzero(~np.isnan(columns).all(axis=0))
        stations = self.samples.part(np.unique(self.stations, return_index=True)[1][rows])
        plain: dict[str, Any] = {
            "covariates": {},
            "error_variance": None,
            "strata": None,
            "sample_times": None,
        }
        return stations.changed(values=columns.T[rows], times=np.arange(len(columns)), **plain)

    @cached_property
    def step(self) -> float:
        """The usual interval between the distinct times, or 1 if there is only one."""
        intervals = np.diff(self.instants)
        return float(np.median(intervals)) if len(intervals) else 1.0

    def observed(
        self, trend: int, drift: DriftNames, mean: float | None = None
    ) -> tuple[Observations, Floats]:
        """The records minus one trend for all times, and the time of each."""
        timeless = self.samples.changed(sample_times=None, rows=np.arange(len(self)), may_share_places=False)
        data = observe(timeless, mean=mean, trend=trend, drift=drift)
        return data, self.times[data.rows]


def _flattened(stack: Samples, times: NDArray[Any]) -> Samples:
    assert stack.values is not None
    layers, stations = np.nonzero(~np.isnan(stack.values.T))

    def of_records(column: Floats) -> Floats:
        return column[stations] if column.ndim == 1 else column[stations, layers]

    return stack.changed(
        coords=stack.coords[stations],
        values=of_records(stack.values),
        strata=None if stack.strata is None else stack.strata[stations],
        groups=None if stack.groups is None else stack.groups[stations],
        times=None,
        sample_times=times[layers],
        rows=layers * len(stack) + stations,
        covariates={name: of_records(column) for name, column in stack.covariates.items()},
        error_variance=None if stack.error_variance is None else of_records(stack.error_variance),
    )

"""Scattered measurements, cleaned once so that fitting and kriging see the same data."""

import copy
import hashlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS

from gpukrige.checks import Booleans, Floats, FrozenDict, Immutable, Integers, one_of, set_attributes
from gpukrige.errors import KrigingError, warn
from gpukrige.space.crs import as_crs, check_coordinates, crs_text, reproject, same_crs
from gpukrige.space.frame import Frame, Surface
from gpukrige.space.names.layers import as_dimension
from gpukrige.space.names.units import as_units, split_header, units_in_attrs
from gpukrige.space.samples import coincident, kinds
from gpukrige.space.samples.classes import are_classes, code_of, labels_of
from gpukrige.space.samples.columns import (
    Labels,
    as_column,
    as_coords,
    as_covariate,
    as_error_variance,
    as_times,
    as_values,
)
from gpukrige.space.samples.geodataframe import point_layer
from gpukrige.space.samples.kinds import BESIDE_VALUES, Bounds
from gpukrige.space.samples.selection import positions_of
from gpukrige.space.sources import CRSLike

Duplicates = Literal["mean", "first", "error"]
Merge = Callable[[Floats, Integers], Floats]


class Samples(Immutable):
    """Measurements at scattered places in one, two or three dimensions.

    Rows whose coordinates, value, error variance or stratum are missing or infinite are dropped, and
    rows at one place and in one stratum are merged, by the precision of each. Both give a warning.

    Args:
        coords: (n,) or (n, 1..3), as x, y, z. Longitude comes before latitude.
        values: (n,), or (n, layers) for a stack, where NaN is a gap in that layer alone. Class names
            serve `IndicatorKriging`. None describes a planned survey, which has only a variance.
        crs: Anything that pyproj understands.
        covariates: Columns for external drift, by name. In a stack they may be (n, layers). Words, and a
            pandas Categorical, are classes.
        error_variance: Variance of measurement noise, one number or one for each sample. In a stack it
            may be (n, layers), or (1, layers).
        strata: The class of each sample, for stratified kriging.
        duplicates: What to do with samples at one place: "mean", "first" or "error".
        times: A label for each layer of a stack; 0, 1, 2, ... by default. With values (n,), the time of
            each sample, which makes them records for `SpaceTimeKriging`.
        name: What was measured. Results carry it in their attributes.
        units: The units of the values, such as "mg/kg", which results carry as `units`. By default they are
            those in the `attrs` of the values, or in brackets at the end of the name. "" means none.
        dimension: The name of the dimension along which results hold a stack's layers, such as "metal".
        bounds: The physical limits of the values, with None for an open side. By default the automatic map
            infers them from evidence, and (None, None) means that there are none.
        censored: For each value, -1 if the truth is below it, 1 if above, and 0 if it is exact.
        exposure: The values are counts over this time, area or population. `values` then holds their rates.
        trials: The values are successes in so many trials. `values` then holds their proportions.
        period: The values are angles with this period, such as 360. By default that is so if the name is of
            a direction and the units are degrees or radians; 0 means that they are not.

    >>> gk.Samples([[0, 0], [100, 0], [0, 100]], [1.5, 2.0, 4.0], crs="EPSG:28992")
    <Samples: 3 in 2-D, EPSG:28992>
    """

    coords: Floats
    values: Floats | None
    crs: CRS | None
    covariates: Mapping[str, Floats]
    error_variance: Floats | None
    strata: Labels | None
    times: Labels | None
    sample_times: Labels | None = None
    """The time of each sample, where they are records and not a stack."""
    name: str | None
    units: str | None = None
    """The units of the values, if they are known."""
    dimension: str = "time"
    """The name of a stack's layers."""
    categories: tuple[Hashable, ...] | None
    """The class names, where `values` holds their positions in this tuple."""
    classes: Mapping[str, tuple[Hashable, ...]] = FrozenDict({})
    """The labels of the covariates that are classes. `covariates` holds a number for each label."""
    bounds: Bounds | None = None
    censored: Floats | None = None
    exposure: Floats | None = None
    trials: Floats | None = None
    period: float | None = None
    files: tuple[str, ...] = ()
    relief: Surface | None = None
    """That of a method's barriers."""
    may_share_places: bool = False
    """Samples of different strata or times are not merged."""

    def __init__(
        self,
        coords: ArrayLike,
        values: ArrayLike | None = None,
        *,
        crs: CRSLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        error_variance: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        duplicates: Duplicates = "mean",
        times: ArrayLike | None = None,
        name: str | None = None,
        units: str | None = None,
        dimension: str = "time",
        bounds: Bounds | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        period: float | None = None,
    ) -> None:
        one_of(duplicates, get_args(Duplicates), "duplicates")
        points = as_coords(coords)
        count = len(points)
        measured, categories = as_values(values, count)
        stacked = measured is not None and measured.ndim == 2
        if covariates is not None and not hasattr(covariates, "items"):
            raise KrigingError("covariates must map names to columns, as in {'elevation': heights}.")
        columns = {} if covariates is None else covariates
        set_attributes(
            self,
            coords=points,
            **kinds.with_kind(measured, censored=censored, exposure=exposure, trials=trials),
            crs=as_crs(crs),
            covariates={str(key): as_covariate(each, key, count, measured) for key, each in columns.items()},
            classes=FrozenDict(
                {str(key): labels_of(each) for key, each in columns.items() if are_classes(each)}
            ),
            error_variance=as_error_variance(error_variance, count, measured),
            strata=None if strata is None else as_column(np.array(strata), count, "strata"),
            times=as_times(times, measured) if stacked else None,
            sample_times=None if stacked or times is None else as_column(np.array(times), count, "times"),
            name=None if name is None else str(name),
            units=_units_of(values, name, units, numeric=categories is None),
            dimension=as_dimension(dimension, stacked=stacked),
            categories=categories,
        )
        period = kinds.as_period(period, self.name, self.units)
        set_attributes(self, bounds=kinds.as_bounds(bounds, self.values), period=period)
        self._check_kind()
        self._drop_incomplete()
        check_coordinates(self.coords, self.crs, "The samples")
        self._merge_coincident(duplicates)
        self._freeze()

    @cached_property
    def rows(self) -> Integers:
        """The input row of each sample. Where several were merged, it is the first."""
        rows = np.arange(len(self))  # Whatever drops or merges samples sets its own.
        rows.flags.writeable = False
        return rows

    @property
    def ndim(self) -> int:
        """The number of coordinates."""
        return self.coords.shape[1]

    def __len__(self) -> int:
        return len(self.coords)

    def __getitem__(self, rows: slice | ArrayLike) -> "Samples":
        """Some of the samples, by a mask, a slice or a list of indices. `rows` still names their input rows.

        >>> samples = gk.Samples([0, 10, 20, 30], [1.0, 9.0, 2.0, 8.0])
        >>> samples[samples.values > 5].rows
        array([1, 3])
        """
        some = self.subset(positions_of(rows, len(self)))
        if self.categories is None:
            return some
        present, codes = np.unique(np.asarray(some.values), return_inverse=True)
        categories = tuple(self.categories[int(code)] for code in present)
        return some.changed(values=codes.astype(np.float64), categories=categories)

    def to_crs(self, crs: CRSLike) -> "Samples":
        """The samples with x and y in another CRS. A third coordinate stays as it is.

        >>> gk.Samples([[3, 0], [3, 1]], [1, 2], crs=4326).to_crs("EPSG:32631").coords.round()
        array([[500000.,      0.],
               [500000., 110530.]])
        """
        if self.crs is None:
            raise KrigingError("The samples have no CRS to come from. Give crs when making or reading them.")
        wanted = as_crs(crs)
        if wanted is None:
            raise KrigingError(f"Cannot reproject to {crs!r}. Give a CRS, such as 'EPSG:32631'.")
        return self.reprojected(wanted)

    def to_geodataframe(self) -> Any:
        """The samples as a GeoDataFrame of points, whose index is their `rows` in the input.

        The values are under the samples' name, or else `value`. Then come `time`, the covariates,
        `error_variance` and `stratum`, as far as there are any. A stack has a row for each value that it has.

        >>> gk.Samples([[0, 0], [5, 2]], [1.5, 2.0], name="zinc").to_geodataframe()
           zinc     geometry
        0   1.5  POINT (0 0)
        1   2.0  POINT (5 2)
        """
        sample, layer = np.arange(len(self)), np.zeros(len(self), dtype=np.int64)
        times = self.sample_times
        if self.times is not None:
            sample, layer = np.nonzero(~np.isnan(np.asarray(self.values)))
            times = self.times[layer]

        def by_row(column: NDArray[Any] | None) -> Any:
            if column is None:
                return None
            return column[sample] if column.ndim == 1 else column[sample, layer]

        values = by_row(self.values)
        if self.categories is not None:
            values = pd.Categorical.from_codes(values.astype(np.int64), pd.Index(self.categories))
        columns = [
            (self.name or "value", values),
            (self.dimension, times),
            *((name, self._labelled(name, by_row(column))) for name, column in self.covariates.items()),
            ("error_variance", by_row(self.error_variance)),
            ("stratum", by_row(self.strata)),
        ]
        columns = [(name, column) for name, column in columns if column is not None]
        units = None if values is None else self.units
        return point_layer(columns, self.coords[sample], self.crs, self.rows[sample], units)

    def __repr__(self) -> str:
        what = f" of {self.name}" if self.name else ""
        layers = "" if self.times is None else f", {len(self.times)} layers"
        if self.sample_times is not None:
            layers = ", each with a time"
        covariates = f", covariates {', '.join(self.covariates)}" if self.covariates else ""
        return f"<Samples: {len(self):,}{what} in {self.ndim}-D, {crs_text(self.crs)}{layers}{covariates}>"

    # The members below serve the package itself, and are no part of the public API.

    @cached_property
    def frame(self) -> Frame:
        return replace(Frame.around(self.coords, self.crs), relief=self.relief)

    @cached_property
    def digest(self) -> str:
        """A hash of all that can change a result."""
        digest = hashlib.sha256(repr((self.coords.shape, sorted(self.covariates), self.categories)).encode())
        digest.update(b"" if self.crs is None else crs_text(self.crs).encode())
        covariates = [self.covariates[key] for key in sorted(self.covariates)]
        for column in (self.coords, self.values, self.error_variance, *covariates):
            digest.update(b"-" if column is None else np.ascontiguousarray(column).data)
        for labels in (self.strata, self.times):
            digest.update(b"-" if labels is None else labels.astype(str).tobytes())
        if self.sample_times is not None:
            digest.update(pd.util.hash_array(self.sample_times).tobytes())
        if self.kind or self.bounds is not None:
            digest.update(repr((self.kind, self.bounds, self.period)).encode())
            digest.update(b"".join(column.tobytes() for column in self.beside_values.values()))
        if self.relief is not None:
            digest.update(self.relief.digest.encode())
        return digest.hexdigest()[:32]

    @property
    def beside_values(self) -> dict[str, Floats]:
        return {name: column for name in BESIDE_VALUES if (column := getattr(self, name)) is not None}

    @property
    def is_indirect(self) -> bool:
        """Whether some values are limits, or all are counted."""
        return bool(self.beside_values)

    @property
    def kind(self) -> str | None:
        """The argument that makes the values more than plain numbers."""
        return "period" if self.period else next(iter(self.beside_values), None)

    def check_plain(self, user: str) -> None:
        remedies = {"censored": "Read limits as numbers with non_numeric='half'", "period": "Set period to 0"}
        if self.kind is not None:
            remedy = remedies.get(self.kind, "Give the rates as plain values")
            raise KrigingError(f"{user} cannot use samples with {self.kind}. {remedy}, or only krige them.")

    def _labelled(self, name: str, column: Floats) -> Any:
        labels = {code_of(label): label for label in self.classes.get(name, ())}
        return pd.Categorical(pd.Series(column).map(labels)) if labels else column

    def _check_kind(self) -> None:
        is_counted = self.kind in ("exposure", "trials")
        if self.categories is not None and (self.kind or self.bounds):
            raise KrigingError(f"Classes have no {self.kind or 'bounds'}. Leave that out.")
        if self.period and (self.is_indirect or self.bounds or self.values is None):
            raise KrigingError("Angles must be exact values without bounds. Leave those out, or the period.")
        if is_counted and (self.bounds or self.error_variance is not None):
            raise KrigingError(
                "Counts have bounds and errors of their own. Leave out bounds and error_variance."
            )

    def changed(self, **changes: Any) -> "Samples":
        """A copy with other attributes, taken as they are."""
        other = copy.copy(self)
        other.__dict__.pop("digest", None)
        if "coords" in changes or "relief" in changes:
            other.__dict__.pop("frame", None)
        set_attributes(other, **changes)
        other._freeze()
        return other

    def subset(self, chosen: Booleans | Integers) -> "Samples":
        return self.changed(**self._columns_at(chosen))

    def part(self, rows: Integers) -> "Samples":
        """Some samples, in the frame of all."""
        return self.subset(rows).changed(frame=self.frame)

    @property
    def points(self) -> Floats:
        """(n, d) The places in the frame."""
        return self.frame.place(self.coords)

    @property
    def columns(self) -> Floats:
        """(layers, n) The values."""
        assert self.values is not None
        return self.values.reshape(len(self), -1).T

    @property
    def layer_count(self) -> int:
        return 1 if self.times is None else len(self.times)

    def of_layers(self, layers: Integers) -> "Samples":
        """Some layers of a stack."""
        assert self.times is not None

        def picked(column: Floats | None) -> Floats | None:
            return column if column is None or column.ndim == 1 else column[:, layers]

        covariates = {key: picked(column) for key, column in self.covariates.items()}
        columns = {"values": picked(self.values), "error_variance": picked(self.error_variance)}
        columns |= {name: picked(column) for name, column in self.beside_values.items()}
        return self.changed(**columns, covariates=covariates, times=self.times[layers])

    def reprojected(self, crs: CRS | None) -> "Samples":
        """The samples in another CRS. Samples without one are taken to be in it already."""
        if crs is None or (self.crs is not None and same_crs(self.crs, crs)):
            return self
        coords = reproject(self.coords, self.crs, crs)
        lost = np.count_nonzero(~np.isfinite(coords).all(axis=1))
        if lost:
            raise KrigingError(
                f"{lost:,} samples in {crs_text(self.crs)} have no place in {crs_text(crs)}. Check both CRSs."
            )
        check_coordinates(coords, crs, "The samples")
        return self.changed(coords=coords, crs=crs)

    def _columns_at(self, chosen: Booleans | Integers) -> dict[str, Any]:
        names = ("coords", "values", "error_variance", "strata", "sample_times", "rows", *BESIDE_VALUES)
        columns = {name: getattr(self, name)[chosen] for name in names if getattr(self, name) is not None}
        return columns | {"covariates": {key: column[chosen] for key, column in self.covariates.items()}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        set_attributes(self, **state)
        self._freeze()

    def _freeze(self) -> None:
        set_attributes(self, covariates=FrozenDict(self.covariates))
        for column in (*self.__dict__.values(), *self.covariates.values()):
            if isinstance(column, np.ndarray):
                column.flags.writeable = False

    def _drop_incomplete(self) -> None:
        if self.error_variance is not None and self.error_variance.ndim == 2:
            assert self.values is not None
            unknown = ~np.isfinite(self.error_variance)
            if lost := np.count_nonzero(unknown & ~np.isnan(self.values)):
                warn(f"Dropped {lost:,} values that have no error variance.")
            self.values[unknown] = np.nan
            self.error_variance[unknown] = 0.0
        finite = np.isfinite(self.coords)
        keep = np.ones(len(self), dtype=bool) if finite.all() else np.asarray(finite.all(axis=1))
        if self.values is not None:
            gaps = np.isnan(self.values)
            keep &= ~(gaps if gaps.ndim == 1 else gaps.all(axis=1))
        if self.error_variance is not None:
            keep &= np.isfinite(self.error_variance.reshape(len(self), -1)[:, 0])
        for labels in (self.strata, self.sample_times):
            if labels is not None:
                keep &= ~pd.isna(labels)
        if not keep.any():
            raise KrigingError(f"None of the {len(self):,} samples is complete. Check the columns for gaps.")
        if not keep.all():
            dropped = f"Dropped {np.count_nonzero(~keep):,} of {len(self):,} samples"
            unplaced = np.count_nonzero(~finite.all(axis=1))
            detail = f", {unplaced:,} of them without a position" if unplaced else ""
            warn(f"{dropped} with a missing or infinite entry{detail}.")
            set_attributes(self, **self._columns_at(keep))

    def _merge_coincident(self, policy: Duplicates) -> None:
        frame = Frame.around(self.coords, self.crs)
        leader = coincident.leaders(self.coords, frame)
        for labels in (self.strata, self.sample_times):
            if leader is not None and labels is not None:
                leader = coincident.within_strata(leader, labels)
                set_attributes(self, may_share_places=True)
        if leader is None:
            set_attributes(self, frame=frame)
            return
        first, group = coincident.groups_of(leader)
        sizes = np.bincount(group)
        example = ", ".join(f"{number:.10g}" for number in self.coords[first[sizes.argmax()]])
        found = f"{sizes[sizes > 1].sum():,} samples are coincident, as at ({example})"
        if policy == "error":
            raise KrigingError(f"{found}. Remove the duplicates, or set duplicates to 'mean' or 'first'.")
        merged = self._columns_at(first)
        averaged = policy == "mean" and self.categories is None
        merge: Merge = coincident.group_mean if averaged else coincident.group_first
        merge_values = None
        if averaged and self.error_variance is not None and self.error_variance.ndim == 2:
            assert self.values is not None
            weights, merged["error_variance"] = coincident.by_precision_in_layers(
                self.error_variance, self.values, group
            )
            merge_values = partial(coincident.group_mean, weights=weights)
        elif averaged and self.error_variance is not None:
            weights, merged["error_variance"] = coincident.by_precision(self.error_variance, group)
            merge = partial(coincident.group_mean, weights=weights)
        if self.values is not None:
            merged |= self._merged_values(merge_values or merge, group, averaged)
        merged["covariates"] = {
            key: (coincident.group_first if key in self.classes else merge)(column, group)
            for key, column in self.covariates.items()
        }
        warn(f"{found}. Merged the duplicates by taking the {'mean' if averaged else 'first'}.")
        set_attributes(self, **merged)

    def _merged_values(self, merge: Merge, group: Integers, averaged: bool) -> dict[str, Floats]:
        values, kind = np.asarray(self.values), self.kind
        if self.period:
            values = kinds.nearest_turn(values, coincident.group_first(values, group)[group], self.period)
            return {"values": merge(values, group) % self.period}
        if kind is None:
            return {"values": merge(values, group)}
        column = self.beside_values[kind]
        if not averaged:
            pair = (
                merge(values, group),
                np.nan_to_num(merge(np.where(np.isnan(values), np.nan, column), group)),
            )
        else:
            pair = (kinds.merged_limits if kind == "censored" else kinds.merged_counts)(values, column, group)
        return dict(zip(("values", kind), pair, strict=True))


def _units_of(values: object, name: object, given: object, *, numeric: bool) -> str | None:
    if given is None:
        stated = units_in_attrs(values, getattr(values, "name", None)) or split_header(str(name))[1]
        return stated if numeric else None
    units = as_units(given)
    if units and not numeric:
        raise KrigingError("The values are classes, which have no units. Leave out the units.")
    return units

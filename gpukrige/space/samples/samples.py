"""Scattered measurements, cleaned once so that fitting and kriging see the same data."""

import copy
import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS

from gpukrige.checks import Booleans, Floats, FrozenDict, Immutable, Integers, one_of, set_attributes
from gpukrige.errors import KrigingError
from gpukrige.space.crs import as_crs, check_coordinates, crs_text, reproject, same_crs
from gpukrige.space.frame import Frame, Surface
from gpukrige.space.names.layers import as_dimension
from gpukrige.space.names.units import as_units, split_header, units_in_attrs
from gpukrige.space.samples import kinds
from gpukrige.space.samples.classes import are_classes, code_of, labels_of
from gpukrige.space.samples.cleaning import Duplicates, columns_at, drop_incomplete, merge_coincident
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
        groups: The hole, line or cluster of each sample. One whose label is missing is a group of its own.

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
    groups: Labels | None = None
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
        groups: ArrayLike | None = None,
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
            groups=None if groups is None else as_column(np.array(groups), count, "groups"),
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
        drop_incomplete(self)
        check_coordinates(self.coords, self.crs, "The samples")
        merge_coincident(self, duplicates)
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
        `error_variance`, `stratum` and `group`, as far as there are any. A stack has a row for each value.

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
            ("group", by_row(self.groups)),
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
        if self.groups is not None:
            digest.update(self.group_codes.tobytes())
        if self.relief is not None:
            digest.update(self.relief.digest.encode())
        return digest.hexdigest()[:32]

    @property
    def group_codes(self) -> Integers:
        """The number of each sample's group, from 0. Without a group, a sample has a number to itself."""
        if self.groups is None:
            return np.arange(len(self))
        codes, labels = pd.factorize(self.groups)
        return np.where(codes < 0, len(labels) + np.cumsum(codes < 0) - 1, codes)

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
        return self.changed(**columns_at(self, chosen))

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        set_attributes(self, **state)
        self._freeze()

    def _freeze(self) -> None:
        set_attributes(self, covariates=FrozenDict(self.covariates))
        for column in (*self.__dict__.values(), *self.covariates.values()):
            if isinstance(column, np.ndarray):
                column.flags.writeable = False


def _units_of(values: object, name: object, given: object, *, numeric: bool) -> str | None:
    if given is None:
        stated = units_in_attrs(values, getattr(values, "name", None)) or split_header(str(name))[1]
        return stated if numeric else None
    units = as_units(given)
    if units and not numeric:
        raise KrigingError("The values are classes, which have no units. Leave out the units.")
    return units

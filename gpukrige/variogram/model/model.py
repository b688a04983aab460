"""Variogram models: sums of structures."""

import copy
import math
from collections.abc import Hashable, Iterable
from os import PathLike
from typing import Any, ClassVar, Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.checks import MAX_STRUCTURES, Floats, Immutable, finite, numbers, positive, set_attributes
from gpukrige.errors import KrigingError
from gpukrige.variogram.model import converters
from gpukrige.variogram.model.anisotropy import for_axes, principal_axes, stretch
from gpukrige.variogram.model.html import model_html

SHAPES: dict[str, type["Structure"]] = {}
"""Every shape, by the name of its class."""


class Variogram(Immutable):
    """A model of semivariance against lag. Make one by adding structures, or from text.

    >>> model = gk.Nugget(psill=0.05) + gk.Spherical(psill=0.6, range=900, azimuth=30, ratio=0.5)
    >>> print(model)
    0.05 Nug(0) + 0.6 Sph(900, 30, 0.5)
    >>> model([0, 450, 2000]).round(4)
    array([0.    , 0.4625, 0.65  ])
    """

    def __init__(self, structures: Iterable["Variogram"]) -> None:
        models = list(structures) if isinstance(structures, Iterable) else []
        if not models or not all(isinstance(model, Variogram) for model in models):
            raise KrigingError("A Variogram is a sum of structures. Add them with +, or use Variogram.parse.")
        terms = tuple(structure for model in models for structure in model.structures)
        set_attributes(self, _structures=terms)
        if len(self.structures) > MAX_STRUCTURES:
            raise KrigingError(f"A model can have at most {MAX_STRUCTURES} structures. Merge similar ones.")

    @property
    def structures(self) -> tuple["Structure", ...]:
        """The terms of the sum, each a model of its own."""
        return self.__dict__["_structures"]

    @property
    def sill(self) -> float:
        """The total of the partial sills; infinite for a model that grows without bound."""
        if any(structure.psill and not structure.bounded for structure in self.structures):
            return math.inf
        return sum(structure.psill for structure in self.structures)

    @property
    def nugget(self) -> float:
        """The jump at the origin."""
        return sum(structure.psill * structure._jump for structure in self.structures)

    def __call__(self, distance: ArrayLike, *, azimuth: float | None = None, dip: float = 0.0) -> Floats:
        """Semivariance at distances in one direction; by default along the first major axis."""
        if azimuth is None:
            azimuth = 0.0
            if (first := self.first_anisotropic) is not None:
                azimuth, dip = first.azimuth, first.dip
        direction = principal_axes(azimuth, dip)[0]
        return self.at_lags(numbers(distance, "distance")[..., None] * direction)

    def covariance(self, distance: ArrayLike, *, azimuth: float | None = None, dip: float = 0.0) -> Floats:
        """The sill minus the semivariance, at distances in one direction. At 0 it includes the nugget.

        >>> gk.Variogram.parse("0.5 Nug(0) + 2 Sph(100)").covariance([0, 50, 100])
        array([2.5  , 0.625, 0.   ])
        """
        if math.isinf(self.sill):
            raise KrigingError(f"{self} has no sill, and so no covariance. Call it for the semivariance.")
        return self.sill - self(distance, azimuth=azimuth, dip=dip)

    def at_lags(self, lags: Floats) -> Floats:
        """Semivariance at lag vectors (..., d)."""
        total = np.full(lags.shape[:-1], self.nugget)
        for structure in self.structures:
            if structure.continuous:
                reduced = np.linalg.norm(lags @ structure.metric(lags.shape[-1]).T, axis=-1)
                total += structure.psill * structure.formula(reduced, structure.parameter, np)
        return np.where((lags == 0).all(axis=-1), 0.0, total)

    def check_space(self, ndim: int, *, spherical: bool = False) -> None:
        """Refuse a model that is not valid for samples with `ndim` coordinates."""
        space = "lon/lat or among barriers, where distances span 3-D" if spherical else f"{ndim}-D"
        spanned = 3 if spherical else ndim
        for structure in self.structures:
            if spanned > structure.max_ndim and not structure.zonal:
                raise KrigingError(
                    f"{type(structure).__name__} ({structure}) is valid in at most {structure.max_ndim}-D, "
                    f"and the samples are in {space}. Use Spherical, or another shape that is valid there."
                )
            if (ndim < 3 and structure.solid) or (ndim == 1 and structure.anisotropic):
                raise KrigingError(
                    f"{structure} has more axes of anisotropy than {ndim}-D samples. "
                    "Leave out those angles and ratios."
                )

    def check_direct(self) -> None:
        """Refuse negative sills, which only a cross-variogram may have."""
        for structure in self.structures:
            if structure.psill < 0:
                raise KrigingError(
                    f"{structure} has a negative psill. Only a cross-variogram may; make it 0 or more."
                )

    @staticmethod
    def parse(text: str) -> "Variogram":
        """Read gstat's text form, which `str` writes.

        >>> gk.Variogram.parse("0.1 Nug(0) + 0.9 Exp(300)").structures[1].range
        900.0
        """
        from gpukrige.variogram.model.text import parse_model

        return parse_model(text)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Variogram":
        """Read a model file that `save` wrote."""
        from gpukrige.variogram.model.file import load_model

        return load_model(path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as a versioned JSON file."""
        from gpukrige.variogram.model.file import save_model

        save_model(self, path)

    @staticmethod
    def from_pykrige(
        variogram_model: converters.PykrigeName,
        variogram_parameters: converters.PykrigeParameters,
        *,
        anisotropy_scaling: float = 1.0,
        anisotropy_angle: float = 0.0,
    ) -> "Variogram":
        """The model that PyKrige's 2-D classes make of the same arguments.

        >>> print(gk.Variogram.from_pykrige("exponential", {"sill": 1.5, "range": 90, "nugget": 0.5}))
        0.5 Nug(0) + 1 Exp(30)
        """
        arguments = (variogram_model, variogram_parameters, anisotropy_scaling, anisotropy_angle)
        return _build(converters.pykrige_structures(*arguments))

    @staticmethod
    def from_gstools(model: converters.GstoolsModel) -> "Variogram":
        """The equal of a GSTools covariance model.

        >>> import gstools
        >>> print(gk.Variogram.from_gstools(gstools.Spherical(dim=2, var=2, len_scale=[10, 5])))
        2 Sph(10, 90, 0.5)
        """
        return _build(converters.gstools_structures(model))

    @staticmethod
    def from_gstat(table: converters.GstatTable) -> "Variogram":
        """The model in the data frame that gstat's `vgm` returns, as a DataFrame or a dict of columns.

        >>> print(gk.Variogram.from_gstat({"model": ["Nug", "Sph"], "psill": [0.05, 0.6], "range": [0, 900]}))
        0.05 Nug(0) + 0.6 Sph(900)
        """
        return Variogram.parse(converters.gstat_text(table))

    def __add__(self, other: "Variogram") -> "Variogram":
        return Variogram([self, other]) if isinstance(other, Variogram) else NotImplemented

    def __radd__(self, other: int) -> "Variogram":
        """Adding a model to 0 leaves it as it is, so that `sum` works."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "Variogram":
        factor = finite(factor, "The factor of a model")
        structures = [structure.with_psill(structure.psill * factor) for structure in self.structures]
        return structures[0] if len(structures) == 1 else Variogram(structures)

    __rmul__ = __mul__

    def __neg__(self) -> "Variogram":
        return self * -1

    def _key(self) -> tuple[Hashable, ...]:
        return tuple((structure.psill, structure.form) for structure in self.structures)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variogram) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __str__(self) -> str:
        from gpukrige.variogram.model.text import model_text

        return model_text(self)

    def __repr__(self) -> str:
        return f"Variogram.parse({str(self)!r})"

    def _repr_html_(self) -> str:
        from gpukrige.variogram.model.text import model_text

        # The sketch follows the major and the minor axis of the first anisotropic structure.
        first = self.first_anisotropic
        axes = np.eye(3)[:1] if first is None else principal_axes(first.azimuth, first.dip, first.roll)[:2]
        distances = self.display_distance * np.linspace(1e-9, 1, 80)
        curves = [self.at_lags(distances[:, None] * axis) for axis in axes]
        rows = [structure._table_row() for structure in self.structures]
        return model_html(model_text(self, 6), rows, distances, curves)

    @property
    def first_anisotropic(self) -> "Structure | None":
        return next((structure for structure in self.structures if structure.anisotropic), None)

    @property
    def display_distance(self) -> float:
        """A distance that shows the whole of the model's rise in a figure."""
        lengths = [
            structure.range if math.isfinite(structure.range) else 20 * (structure.scale or 0)
            for structure in self.structures
        ]
        return 1.3 * max(lengths) or 1.0


class Anisotropy(TypedDict, total=False):
    """The keyword arguments that turn and stretch a structure. `Structure` describes them."""

    azimuth: float
    ratio: float
    dip: float
    roll: float
    vertical_ratio: float
    zonal: bool


class Geometry(Anisotropy, total=False):
    """The keyword arguments that give a structure its size and its axes."""

    range: float | None
    scale: float | None


class Structure(Variogram):
    """One term of a model: a shape with its partial sill, size and axes.

    A shape is a subclass that sets `code` and `formula`; every solver takes it up from there.

    Args:
        psill: The structure's own contribution to the sill. Negate the structure for a cross-variogram.
        range: Where the sill is reached, or where correlation first falls to exp(-3).
        scale: The formula's own length, as in gstat. Give this or `range`.
        azimuth: Direction of the major axis, in degrees clockwise from north.
        ratio: Minor range over major range.
        dip: Degrees by which the major axis points upward (3-D).
        roll: Degrees by which the other axes turn about it (3-D).
        vertical_ratio: Range along the third axis over major range (3-D).
        zonal: Count only the component of a lag that lies along the major axis.
    """

    code: ClassVar[str]
    parameter_name: ClassVar[str | None] = None
    max_ndim: ClassVar[int] = 3
    bounded: ClassVar[bool] = True
    compact: ClassVar[bool] = False
    """The sill is reached at h = 1."""
    continuous: ClassVar[bool] = True
    has_scale: ClassVar[bool] = True
    tabulated: ClassVar[bool] = False
    """The formula needs more than the kernels' arithmetic, so they read it from a table."""

    psill: float
    scale: float | None
    azimuth: float
    ratio: float
    dip: float
    roll: float
    vertical_ratio: float
    zonal: bool
    parameter: float = 0.0

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        """Unit semivariance at lag `h` (in scales) with shape parameter `p`.

        It is run on arrays and traced into CPU and CUDA code, so it may use only arithmetic and, from
        `m`: minimum, maximum, sqrt, exp, log, power, sin and arccos.
        """
        raise NotImplementedError

    def __init_subclass__(cls) -> None:
        SHAPES[cls.__name__] = cls

    def __init__(
        self,
        *,
        psill: float,
        range: float | None = None,
        scale: float | None = None,
        azimuth: float = 0.0,
        ratio: float = 1.0,
        dip: float = 0.0,
        roll: float = 0.0,
        vertical_ratio: float = 1.0,
        zonal: bool = False,
    ) -> None:
        name = type(self).__name__
        set_attributes(
            self,
            psill=finite(psill, f"The psill of {name}"),
            scale=self._scale_from(range, scale),
            azimuth=finite(azimuth, f"The azimuth of {name}"),
            ratio=positive(ratio, f"The ratio of {name}"),
            dip=finite(dip, f"The dip of {name}"),
            roll=finite(roll, f"The roll of {name}"),
            vertical_ratio=positive(vertical_ratio, f"The vertical_ratio of {name}"),
            zonal=bool(zonal),
        )
        if psill < 0:
            raise KrigingError(
                f"The psill of {name} must be 0 or more, not {psill}. For a negative cross-variogram, "
                f"negate the structure: -{name}(psill={-psill}, ...)."
            )
        if ratio > 1:
            raise KrigingError(
                f"The ratio of {name} is minor over major range, so at most 1, not {ratio}. "
                "Give the longer range, and its azimuth."
            )
        if zonal and (ratio != 1 or vertical_ratio != 1 or roll):
            raise KrigingError(
                "A zonal structure has one axis. Give its azimuth and dip, and no ratio or roll."
            )

    def _scale_from(self, range: float | None, scale: float | None) -> float | None:
        name = type(self).__name__
        if not self.has_scale:
            if range is not None or scale is not None:
                raise KrigingError(f"{name} has no range or scale. Leave it out.")
            return None
        if range is not None and not self.bounded:
            raise KrigingError(f"{name} reaches no sill, so it has no range. Give its scale.")
        if (range is None) == (scale is None):
            raise KrigingError(f"Give {name} either a range or a scale.")
        if range is None:
            return positive(scale, f"The scale of {name}")
        set_attributes(self, _range=positive(range, f"The range of {name}"))
        return positive(range / self._range_in_scales(), f"The scale of {name}")

    @property
    def structures(self) -> tuple["Structure", ...]:
        return (self,)

    @property
    def range(self) -> float:
        """Along the major axis; 0 for a nugget and infinite for a shape without a sill."""
        if not self.bounded:
            return math.inf
        if "_range" in self.__dict__:  # the range that was given, without the rounding of a round trip
            return self.__dict__["_range"]
        return (self.scale or 0.0) * self._range_in_scales()

    def _range_in_scales(self) -> float:
        if self.compact:
            return 1.0
        from scipy.optimize import brentq

        def excess(h: float) -> float:
            return float(self.formula(np.array(h), self.parameter, np)) - 1 + math.exp(-3)

        high = 1.0
        while excess(high) < 0:
            high *= 1.5
        return brentq(excess, 0.0, high, xtol=1e-300, rtol=1e-15)

    @property
    def _jump(self) -> float:
        """The step at the origin, for a unit psill."""
        return 0.0

    @property
    def solid(self) -> bool:
        """Whether the axes need three dimensions."""
        return bool(self.dip or self.roll or self.vertical_ratio != 1)

    @property
    def anisotropic(self) -> bool:
        return self.zonal or self.ratio != 1 or self.vertical_ratio != 1

    @property
    def form(self) -> tuple[Hashable, ...]:
        """All but the psill: structures of one form add by their psills."""
        axes = (self.azimuth, self.dip, self.roll, self.ratio, self.vertical_ratio, self.zonal)
        return (type(self).__name__, self.scale, self.parameter, *axes)

    def metric(self, ndim: int) -> Floats:
        """The matrix, of three rows or more, that turns a lag into one whose length is the formula's `h`."""
        matrix = np.eye(3)
        if self.anisotropic:
            ratios = (math.inf, math.inf) if self.zonal else (self.ratio, self.vertical_ratio)
            matrix = stretch(self.azimuth, self.dip, self.roll, *ratios)
        return for_axes(matrix, ndim, 0.0 if self.zonal else 1.0) / (self.scale or 1.0)

    def with_psill(self, psill: float) -> Self:
        other = copy.copy(self)
        set_attributes(other, psill=float(psill))
        return other

    def changed(self, **changes: float | None) -> Self:
        """A copy with another scale or other axes."""
        other = copy.copy(self)
        vars(other).pop("_range", None)
        set_attributes(other, **changes)
        return other

    def _table_row(self) -> dict[str, str]:
        """The shape and those of its parameters that matter, as a notebook lists them."""
        names = ["psill"]
        if self.scale:
            names += ["range", "scale"]
        if self.parameter_name:
            names.append(self.parameter_name)
        if self.anisotropic:
            names.append("azimuth")
            if not self.zonal:
                names.append("ratio")
            if self.solid:
                names += ["dip", "roll", "vertical_ratio"]
        values = {name: getattr(self, "parameter" if name == self.parameter_name else name) for name in names}
        shape = type(self).__name__
        if self.zonal:
            shape += ", zonal"
        return {"shape": shape} | {name: f"{value:.4g}" for name, value in values.items()}


def _build(arguments: Iterable[converters.StructureArguments]) -> Variogram:
    """The sum of the structures that a converter describes."""
    structures = []
    for shape, values in arguments:
        options: dict[str, Any] = values
        structures.append(SHAPES[shape](**options))
    return structures[0] if len(structures) == 1 else Variogram(structures)

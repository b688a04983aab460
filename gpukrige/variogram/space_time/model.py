"""Models of covariance in space and time."""

import math
import re
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, Immutable, finite, numbers, positive, set_attributes
from gpukrige.errors import KrigingError, suggestion
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.shapes import HoleEffect
from gpukrige.variogram.model.text import model_text
from gpukrige.versioned import FileFormat

FILE = FileFormat("gpukrige-space-time", 1, "the file of a space-time model. Write one with SpaceTime.save.")

_PARTS = ("space", "time", "joint")
_NUMBERS = ("speed", "product", "sill")
_ENTRY = re.compile(r"\s*([A-Za-z]+)\s*:(.+)", re.DOTALL)
_EXAMPLE = "Write it as in 'space: 1 Exp(500); time: 1 Sph(5); sill: 120'."


class SpaceTime(Immutable):
    """A covariance of the distance h and the time lag u. Dates count in days.

        C(h, u) = Cs(h) + Ct(u) + product·Cs(h)·Ct(u) + Cj(√(h² + (speed·u)²))

    A `joint` part alone is the metric model, and with `space` and `time` the sum-metric one. Those two with a
    `product` are the product-sum model. See also `SpaceTime.separable`, and Gräler, Pebesma and Heuvelink
    (2016), The R Journal 8, 204–218.

    Args:
        space: Cs, as a Variogram or its text. Its nugget is a station's own, and lasts through time.
        time: Ct. Its nugget is shared by all places at one time.
        joint: Cj. Its nugget belongs to one place at one time.
        speed: The distance that counts as much as one unit of time in `joint`.
        product: The factor on Cs·Ct.

    >>> model = gk.SpaceTime(time="2 Sph(4)", joint="1 Nug(0) + 5 Exp(300)", speed=100)
    >>> print(model)
    time: 2 Sph(4); joint: 1 Nug(0) + 5 Exp(300); speed: 100
    >>> model([0, 300], 4).round(3)
    array([6.682, 7.056])
    """

    space: Variogram | None
    time: Variogram | None
    joint: Variogram | None
    speed: float | None
    product: float
    alone: float = 1.0
    """The factor on Cs + Ct, which is 0 in a separable model."""

    def __init__(
        self,
        space: Variogram | str | None = None,
        time: Variogram | str | None = None,
        joint: Variogram | str | None = None,
        speed: float | None = None,
        product: float = 0,
    ) -> None:
        parts = {name: _part(part, name) for name, part in zip(_PARTS, (space, time, joint), strict=True)}
        if all(part is None for part in parts.values()):
            raise KrigingError("A SpaceTime needs a part. Give space, time or joint.")
        if (joint is None) != (speed is None):
            raise KrigingError("speed turns time into distance for the joint part. Give both, or neither.")
        if finite(product, "product") < 0:
            raise KrigingError(f"product must be 0 or more, not {product}.")
        factors = [parts["space"], parts["time"]]
        if product and not all(part is not None and math.isfinite(part.sill) for part in factors):
            raise KrigingError("A product needs a space and a time part that both have a sill. Give those.")
        if parts["time"] is not None:
            parts["time"].check_space(1)
        speed = None if speed is None else positive(speed, "speed")
        set_attributes(self, **parts, speed=speed, product=float(product))

    @classmethod
    def separable(cls, space: Variogram | str, time: Variogram | str, sill: float) -> "SpaceTime":
        """C(h, u) = sill·ρs(h)·ρt(u), where each ρ is its part's covariance over that part's own sill.

        >>> gk.SpaceTime.separable("0.14 Nug(0) + 0.86 Exp(558)", "1 Sph(5.6)", sill=124).sill
        124.0
        """
        model = cls(space, time, product=positive(sill, "sill"))
        for name in ("space", "time"):
            part = getattr(model, name)
            if not math.isclose(positive(part.sill, f"The sill of the {name} part"), 1, rel_tol=1e-12):
                set_attributes(model, **{name: part * (1 / part.sill)})
        set_attributes(model, alone=0.0)
        return model

    @property
    def sill(self) -> float:
        """The variance, C(0, 0). It is infinite if a part grows without bound."""
        if not self.alone:
            return self.product
        space, time, joint = self._sills
        return space + time + joint + (self.product * space * time if self.product else 0.0)

    @property
    def _sills(self) -> list[float]:
        return [0.0 if part is None else part.sill for part in (self.space, self.time, self.joint)]

    def __call__(self, distance: ArrayLike, lag: ArrayLike, *, azimuth: float | None = None) -> Floats:
        """The semivariance C(0, 0) − C(h, u), at distances and time lags that broadcast together."""
        h, u = np.broadcast_arrays(numbers(distance, "distance"), numbers(lag, "lag"))
        return self.combined(
            0.0 if self.space is None else self.space(h, azimuth=azimuth),
            0.0 if self.time is None else self.time(u),
            0.0 if self.joint is None else self._joint_at(h, u, azimuth),
        )

    def _joint_at(self, distance: Floats, lag: Floats, azimuth: float | None) -> Floats:
        assert self.joint is not None
        assert self.speed is not None
        first = self.joint.first_anisotropic
        angle = np.radians(azimuth if azimuth is not None else 0.0 if first is None else first.azimuth)
        total = np.where((distance != 0) | (lag != 0), self.joint.nugget, 0.0)
        for each in self.joint.structures:
            if each.continuous:
                across = np.linalg.norm(each.metric(2) @ [np.sin(angle), np.cos(angle)]) * distance
                reduced = np.hypot(across, self.speed * lag / (each.scale or 1.0))
                total += each.psill * each.formula(reduced, each.parameter, np)
        return total

    def combined(self, space: Floats | float, time: Floats | float, joint: Floats | float) -> Floats:
        """The semivariance, from those of the three parts."""
        total = self.alone * (space + time) + joint
        if self.product:
            space_sill, time_sill, _ = self._sills
            total = total + self.product * (space_sill * time + time_sill * space - space * time)
        return np.asarray(total)

    def check_space(self, ndim: int, *, spherical: bool) -> None:
        """Refuse a model that is not valid for samples with `ndim` coordinates."""
        if not self.sill > 0:
            raise KrigingError(f"The model {self} has no variance. Give a structure a psill above 0.")
        for part in (self.space, self.joint):
            if part is not None:
                part.check_space(ndim, spherical=spherical)
        for each in () if self.joint is None else self.joint.structures:
            limited = each.max_ndim < 3 or each.compact or isinstance(each, HoleEffect)
            if limited and each.continuous and ndim + 1 > each.max_ndim:
                raise KrigingError(
                    f"{each} is valid in at most {each.max_ndim}-D, and the joint part spans {ndim + 1}-D. "
                    "Use Exponential or Matern there."
                )

    def text(self, digits: int | None = None) -> str:
        def number(value: float) -> str:
            return repr(float(value if digits is None else f"{value:.{digits}g}")).removesuffix(".0")

        parts = {name: getattr(self, name) for name in _PARTS}
        entries = {name: model_text(part, digits) for name, part in parts.items() if part is not None}
        if self.speed is not None:
            entries["speed"] = number(self.speed)
        if self.product:
            entries["product" if self.alone else "sill"] = number(self.product)
        return "; ".join(f"{name}: {text}" for name, text in entries.items())

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"SpaceTime.parse({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SpaceTime) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))

    @classmethod
    def parse(cls, text: str) -> "SpaceTime":
        """Read the text that `str` writes. Its entries are the arguments; with `sill` it is separable.

        >>> gk.SpaceTime.parse("space: 1 Exp(500); time: 1 Sph(5); sill: 120").sill
        120.0
        """
        arguments: dict[str, Any] = {}
        for piece in str(text).strip().removesuffix(";").split(";"):
            entry = _ENTRY.fullmatch(piece)
            if entry is None or entry[1].lower() in arguments:
                raise KrigingError(f"Cannot read the space-time model at {piece.strip()[:40]!r}. {_EXAMPLE}")
            name, value = entry[1].lower(), entry[2].strip()
            if name not in _PARTS + _NUMBERS:
                raise KrigingError(
                    f"A space-time model has no {name!r}. {suggestion(name, _PARTS + _NUMBERS)}"
                )
            try:
                arguments[name] = value if name in _PARTS else float(value)
            except ValueError:
                raise KrigingError(f"{name} must be a number, not {value!r}. {_EXAMPLE}") from None
        if "sill" not in arguments:
            return cls(**arguments)
        if arguments.keys() != {"space", "time", "sill"}:
            raise KrigingError(f"A separable model has a space, a time and a sill, and no more. {_EXAMPLE}")
        return cls.separable(**arguments)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as a versioned JSON file."""
        FILE.save(path, model=str(self))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "SpaceTime":
        """Read a file that `save` wrote."""
        return FILE.load(path, lambda record: cls.parse(record["model"]))


def _part(source: object, name: str) -> Variogram | None:
    if source is None:
        return None
    model = Variogram.parse(source) if isinstance(source, str) else getattr(source, "variogram", source)
    if not isinstance(model, Variogram):
        raise KrigingError(f"{name} cannot be {source!r}. Give a Variogram or its text.")
    model.check_direct()
    return model


def names_a_part(text: str) -> bool:
    """Whether a text begins as that of a space-time model does."""
    entry = _ENTRY.fullmatch(text)
    return entry is not None and entry[1].lower() in _PARTS

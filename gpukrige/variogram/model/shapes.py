"""The variogram shapes. In the formulas h is the lag over the scale, and γ is for a unit psill."""

import math
from typing import Any, Unpack

import numpy as np
from scipy import special

from gpukrige.checks import positive, set_attributes
from gpukrige.errors import KrigingError
from gpukrige.variogram.model.model import Anisotropy, Geometry, Structure

MAX_SMOOTHNESS = 50.0


class Nugget(Structure):
    """γ = 1 at every lag but 0.

    >>> print(gk.Nugget(psill=0.1))
    0.1 Nug(0)
    """

    code = "Nug"
    continuous = False
    has_scale = False
    compact = True

    def __init__(self, *, psill: float) -> None:
        super().__init__(psill=psill)

    @property
    def _jump(self) -> float:
        return 1.0


class Spherical(Structure):
    """γ = 3h/2 − h³/2 up to h = 1.

    >>> print(gk.Spherical(psill=1, range=900))
    1 Sph(900)
    """

    code = "Sph"
    compact = True

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        t = m.minimum(h, 1.0)
        return t * (1.5 - 0.5 * t * t)


class Exponential(Structure):
    """γ = 1 − exp(−h). The range is three scales.

    >>> print(gk.Exponential(psill=1, range=900))
    1 Exp(300)
    """

    code = "Exp"

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        return 1.0 - m.exp(-h)

    def _range_in_scales(self) -> float:
        return 3.0


class Gaussian(Structure):
    """γ = 1 − exp(−h²). The range is √3 scales. Without a nugget its systems are nearly singular.

    >>> round(gk.Gaussian(psill=1, scale=100).range, 1)
    173.2
    """

    code = "Gau"

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        return 1.0 - m.exp(-h * h)

    def _range_in_scales(self) -> float:
        return math.sqrt(3)


class Circular(Structure):
    """γ = 1 − (2/π)(arccos h − h√(1 − h²)) up to h = 1. Valid in 1-D and 2-D.

    >>> print(gk.Circular(psill=1, range=900))
    1 Cir(900)
    """

    code = "Cir"
    compact = True
    max_ndim = 2

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        t = m.minimum(h, 1.0)
        return 1.0 - (2 / math.pi) * (m.arccos(t) - t * m.sqrt((1.0 - t) * (1.0 + t)))


class Pentaspherical(Structure):
    """γ = 15h/8 − 5h³/4 + 3h⁵/8 up to h = 1.

    >>> print(gk.Pentaspherical(psill=1, range=900))
    1 Pen(900)
    """

    code = "Pen"
    compact = True

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        t = m.minimum(h, 1.0)
        square = t * t
        return t * (1.875 + square * (0.375 * square - 1.25))


class Cubic(Structure):
    """γ = 7h² − 35h³/4 + 7h⁵/2 − 3h⁷/4 up to h = 1.

    >>> print(gk.Cubic(psill=1, range=900))
    1 Cub(900)
    """

    code = "Cub"
    compact = True

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        t = m.minimum(h, 1.0)
        square = t * t
        return square * (7.0 + t * (square * (3.5 - 0.75 * square) - 8.75))


class Matern(Structure):
    """γ = 1 − 2^(1−ν) h^ν K_ν(h) / Γ(ν), where ν is the `smoothness`; 0.5 gives the exponential.

    >>> print(gk.Matern(psill=1, scale=200, smoothness=1.5))
    1 Mat(200, 1.5)
    """

    code = "Mat"
    parameter_name = "smoothness"
    tabulated = True

    def __init__(self, *, psill: float, smoothness: float, **geometry: Unpack[Geometry]) -> None:
        set_attributes(self, parameter=positive(smoothness, "The smoothness of Matern"))
        if smoothness > MAX_SMOOTHNESS:
            raise KrigingError(
                f"The smoothness of Matern is at most {MAX_SMOOTHNESS:g}. Beyond it use Gaussian."
            )
        super().__init__(psill=psill, **geometry)

    @property
    def smoothness(self) -> float:
        return self.parameter

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        if p == 0.5:
            return 1.0 - m.exp(-h)
        if p in (1.5, 2.5):
            return 1.0 - m.exp(-h) * (1.0 + h if p == 1.5 else 1.0 + h * (1.0 + h * (1 / 3)))
        with np.errstate(all="ignore"):
            t = np.minimum(h, 600.0)
            correlation = 2 / special.gamma(p) * (t / 2) ** p * special.kv(p, t)
            # Where K overflows, the first term of the series is exact to rounding.
            return np.where(np.isfinite(correlation), 1.0 - correlation, h * h / (4 * max(p - 1, 1)))


class Whittle(Structure):
    """γ = 1 − h K₁(h), the K-Bessel model: a Matérn of smoothness 1.

    >>> print(gk.Whittle(psill=1, scale=225))
    1 Bes(225)
    """

    code = "Bes"
    tabulated = True

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        t = np.maximum(h, 1e-100)
        return 1.0 - t * special.k1(t)


class Stable(Structure):
    """γ = 1 − exp(−h^p), where p is the `exponent`, above 0 and at most 2.

    >>> print(gk.Stable(psill=1, scale=300, exponent=1.4))
    1 Exc(300, 1.4)
    """

    code = "Exc"
    parameter_name = "exponent"

    def __init__(self, *, psill: float, exponent: float, **geometry: Unpack[Geometry]) -> None:
        set_attributes(self, parameter=positive(exponent, "The exponent of Stable"))
        if exponent > 2:
            raise KrigingError(f"The exponent of Stable must be at most 2, not {exponent}.")
        super().__init__(psill=psill, **geometry)

    @property
    def exponent(self) -> float:
        return self.parameter

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        return 1.0 - m.exp(-m.power(h, p))

    def _range_in_scales(self) -> float:
        return math.exp(min(math.log(3) / self.parameter, 700.0))


class HoleEffect(Structure):
    """γ = 1 − sin(h)/h, the wave model.

    >>> print(gk.HoleEffect(psill=1, scale=225))
    1 Hol(225)
    """

    code = "Hol"

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        t = m.maximum(h, 1e-30)
        return 1.0 - m.sin(t) / t


class RationalQuadratic(Structure):
    """γ = h² / (1 + h²).

    >>> print(gk.RationalQuadratic(psill=1, scale=200))
    1 Rqd(200)
    """

    code = "Rqd"

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        return h * h / (1.0 + h * h)


class Linear(Structure):
    """γ = the lag itself, so `psill` is the slope. It has no sill, range or scale.

    >>> print(gk.Linear(psill=0.002))
    0.002 Lin(0)
    """

    code = "Lin"
    bounded = False
    has_scale = False

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        return h


class BoundedLinear(Structure):
    """γ = h up to h = 1. Valid in 1-D, or as a zonal structure.

    >>> print(gk.BoundedLinear(psill=1, range=50))
    1 Lin(50)
    """

    code = "Lin"
    compact = True
    max_ndim = 1

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        return m.minimum(h, 1.0)


class Power(Structure):
    """γ = the lag to the power `exponent`, between 0 and 2. It has no sill, range or scale.

    >>> print(gk.Power(psill=0.01, exponent=1.3))
    0.01 Pow(1.3)
    """

    code = "Pow"
    parameter_name = "exponent"
    bounded = False
    has_scale = False

    def __init__(self, *, psill: float, exponent: float, **geometry: Unpack[Geometry]) -> None:
        set_attributes(self, parameter=positive(exponent, "The exponent of Power"))
        if exponent >= 2:
            raise KrigingError(f"The exponent of Power must be below 2, not {exponent}. Use a trend instead.")
        super().__init__(psill=psill, **geometry)

    @property
    def exponent(self) -> float:
        return self.parameter

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        return m.power(h, p)


class Logarithmic(Structure):
    """γ = log(lag + scale), as in gstat: log(1 + h) above a nugget of log(scale). It has no sill.

    >>> print(gk.Logarithmic(psill=0.1, scale=1))
    0.1 Log(1)
    """

    code = "Log"
    bounded = False

    def __init__(self, *, psill: float, scale: float = 1.0, **geometry: Unpack[Anisotropy]) -> None:
        super().__init__(psill=psill, scale=scale, **geometry)
        if scale < 1:
            raise KrigingError(f"Logarithmic with scale {scale} is negative at short lags. Use 1 or more.")

    @property
    def _jump(self) -> float:
        return math.log(self.scale or 1.0)

    @staticmethod
    def formula(h: Any, p: Any, m: Any) -> Any:
        return m.log(1.0 + h)

"""Models from other packages, in each of which sill, range and angle mean something else.

A converter only translates. It returns the arguments of our structures, or the text form, and `Variogram`
builds the model from them.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, finite, one_of, positive
from gpukrige.errors import KrigingError
from gpukrige.space.crs import EARTH_RADIUS
from gpukrige.variogram.model.anisotropy import principal_axes

if TYPE_CHECKING:
    import pandas as pd

PykrigeName = Literal["spherical", "exponential", "gaussian", "linear", "power"]
PykrigeParameters = Mapping[str, float] | Sequence[float] | Floats
GstatTable: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike] | Sequence[Mapping[str, str | float]]"

# Our shape, and its scale for a PyKrige range of 1.
_PYKRIGE_BOUNDED = {
    "spherical": ("Spherical", 1.0),
    "exponential": ("Exponential", 1 / 3),
    "gaussian": ("Gaussian", 4 / 7),
}
# The parameters of PyKrige's models without a sill.
_PYKRIGE_UNBOUNDED = {"linear": ("slope", "nugget"), "power": ("scale", "exponent", "nugget")}
_GSTOOLS_ALIKE = ("Gaussian", "Exponential", "Spherical", "Circular", "Cubic")


class GstoolsModel(Protocol):
    """What every `gstools.CovModel` has. Some shapes also have `alpha` or `nu`, and a sum has `models`."""

    @property
    def name(self) -> str: ...
    @property
    def dim(self) -> int: ...
    @property
    def var(self) -> float: ...
    @property
    def nugget(self) -> float: ...
    @property
    def len_scale_vec(self) -> Collection[float]: ...
    @property
    def rescale(self) -> float: ...
    @property
    def latlon(self) -> bool: ...
    @property
    def geo_scale(self) -> float: ...
    def main_axes(self) -> ArrayLike: ...


class StructureArguments(NamedTuple):
    """The name of one of our shapes, and the keyword arguments that make a structure of it."""

    shape: str
    options: dict[str, float]


def pykrige_structures(
    name: str, parameters: PykrigeParameters, scaling: float, angle: float
) -> list[StructureArguments]:
    """The structures of the model that PyKrige's 2-D classes make of these arguments."""
    one_of(name, [*_PYKRIGE_BOUNDED, *_PYKRIGE_UNBOUNDED], "variogram_model")
    given = _pykrige_parameters(name, parameters)
    azimuth = 90 - finite(angle, "anisotropy_angle")
    lengths = [1.0, 1 / positive(scaling, "anisotropy_scaling")]
    longest, geometry = _geometry(principal_axes(azimuth)[:2, :2], lengths)
    if name == "linear":
        shape = "Linear"
        options = {"psill": given["slope"] / longest}
    elif name == "power":
        shape = "Power"
        options = {"psill": given["scale"] / longest ** given["exponent"], "exponent": given["exponent"]}
    else:
        shape, factor = _PYKRIGE_BOUNDED[name]
        options = {"psill": given["sill"] - given["nugget"], "scale": given["range"] * factor * longest}
    return _with_nugget(given["nugget"], StructureArguments(shape, options | geometry))


def _pykrige_parameters(name: str, parameters: PykrigeParameters) -> dict[str, float]:
    names = _PYKRIGE_UNBOUNDED.get(name, ("sill", "range", "nugget"))
    given = dict(parameters if isinstance(parameters, Mapping) else zip(names, parameters, strict=False))
    if "psill" in given and "sill" not in given:
        given["sill"] = given.pop("psill") + given.get("nugget", 0.0)
    if set(given) != set(names) or len(parameters) != len(names):
        raise KrigingError(
            f"PyKrige's {name} model has the parameters {', '.join(names)}. Give each of them."
        )
    return given


def gstools_structures(model: GstoolsModel) -> list[StructureArguments]:
    """The structures of a GSTools covariance model, or of a sum of them."""
    if not hasattr(model, "len_scale_vec") or getattr(model, "temporal", False) or model.dim > 3:
        raise KrigingError(
            "from_gstools takes a spatial GSTools CovModel, such as gstools.Exponential(dim=2)."
        )
    if hasattr(model, "models"):
        structures = [StructureArguments("Nugget", {"psill": model.nugget})]
        for summand in model.models:
            structures += gstools_structures(summand)
        return structures
    shape, options, factor = _gstools_shape(model)
    if model.latlon:
        factor *= EARTH_RADIUS / model.geo_scale
    longest, geometry = _geometry(np.array(model.main_axes()), list(model.len_scale_vec))
    options |= {"psill": model.var, "scale": factor * longest / model.rescale}
    return _with_nugget(model.nugget, StructureArguments(shape, options | geometry))


def _gstools_shape(model: GstoolsModel) -> tuple[str, dict[str, float], float]:
    """Our shape, its shape parameter, and its scale for a GSTools length of 1."""
    name = model.name
    alpha = getattr(model, "alpha", math.nan)
    nu = getattr(model, "nu", math.nan)
    if name in _GSTOOLS_ALIKE:
        return name, {}, 1.0
    if name == "Linear":
        return "BoundedLinear", {}, 1.0
    if name == "Stable":
        return "Stable", {"exponent": alpha}, 1.0
    if name == "Matern" and nu > 20:  # GSTools itself uses the Gaussian limit there
        return "Gaussian", {}, 2.0
    if name == "Matern":
        return "Matern", {"smoothness": nu}, nu**-0.5
    if name == "Rational" and alpha == 1:
        return "RationalQuadratic", {}, 1.0
    if name == "JBessel" and nu == 0.5:
        return "HoleEffect", {}, 1.0
    raise KrigingError(f"GSTools' {name} model, with these parameters, has no equal here. Fit another shape.")


def gstat_text(table: GstatTable) -> str:
    """The text form of the model in the data frame that gstat's `vgm` returns."""
    import pandas as pd

    terms = []
    try:
        for row in pd.DataFrame(table).to_dict("records"):
            arguments = [row["range"]]
            if row["model"] in ("Mat", "Ste", "Exc"):
                arguments.append(row.get("kappa", 0.5))
            angles = [row.get(column, 0) for column in ("ang1", "ang2", "ang3")]
            ratios = [row.get(column, 1) for column in ("anis1", "anis2")]
            if row["model"] != "Nug" and ratios != [1, 1]:
                arguments += angles + ratios
            terms.append(f"{row['psill']} {row['model']}({', '.join(map(str, arguments))})")
    except (KeyError, ValueError, TypeError) as error:
        raise KrigingError(
            "from_gstat takes a table with vgm's columns: model, psill, range and so on."
        ) from error
    return " + ".join(terms)


def _with_nugget(nugget: float, structure: StructureArguments) -> list[StructureArguments]:
    if not nugget:
        return [structure]
    return [StructureArguments("Nugget", {"psill": nugget}), structure]


def _geometry(axes: Floats, lengths: Sequence[float]) -> tuple[float, dict[str, float]]:
    """The longest of the lengths along unit `axes` (rows), and the angles and ratios about it."""
    order = np.argsort(-np.array(lengths), kind="stable")
    longest = lengths[order[0]]
    ratios = [lengths[axis] / longest for axis in order[1:]]
    if min(ratios, default=1) == 1:
        return longest, {}
    major, minor = np.pad(axes[order[:2]], ((0, 0), (0, 3 - len(lengths))))
    azimuth = math.degrees(math.atan2(major[0], major[1]))
    if len(lengths) == 2:
        return longest, {"azimuth": round(azimuth % 180, 10), "ratio": ratios[0]}
    dip = math.degrees(math.atan2(major[2], math.hypot(*major[:2])))
    _, left, above = principal_axes(azimuth, dip)
    roll = math.degrees(math.atan2(minor @ above, minor @ left))
    return longest, {
        "azimuth": round(azimuth % 360, 10),
        "dip": round(dip, 10),
        "roll": round(roll % 180, 10),
        "ratio": ratios[0],
        "vertical_ratio": ratios[1],
    }

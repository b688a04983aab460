"""Models from other packages, in each of which sill, range and angle mean something else."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpukrige.checks import Floats, finite, one_of, positive
from gpukrige.errors import KrigingError
from gpukrige.space.crs import EARTH_RADIUS
from gpukrige.variogram.model import shapes
from gpukrige.variogram.model.anisotropy import principal_axes
from gpukrige.variogram.model.model import SHAPES, Structure, Variogram

# A shape, and its scale for a PyKrige range of 1.
_PYKRIGE = {
    "spherical": (shapes.Spherical, 1.0),
    "exponential": (shapes.Exponential, 1 / 3),
    "gaussian": (shapes.Gaussian, 4 / 7),
}
_PYKRIGE_NAMES = {"linear": ("slope", "nugget"), "power": ("scale", "exponent", "nugget")}
_GSTOOLS_ALIKE = ("Gaussian", "Exponential", "Spherical", "Circular", "Cubic")


def _with_nugget(nugget: float, part: Structure) -> Variogram:
    return shapes.Nugget(psill=nugget) + part if nugget else part


def _geometry(axes: Floats, lengths: Sequence[float]) -> tuple[float, dict[str, Any]]:
    """The longest of the lengths along unit `axes` (rows), and the angles and ratios about it."""
    order = np.argsort(-np.array(lengths), kind="stable")
    longest, ratios = lengths[order[0]], [lengths[axis] / lengths[order[0]] for axis in order[1:]]
    if min(ratios, default=1) == 1:
        return longest, {}
    major, minor = np.pad(axes[order[:2]], ((0, 0), (0, 3 - len(lengths))))
    azimuth = math.degrees(math.atan2(major[0], major[1]))
    if len(lengths) == 2:
        return longest, {"azimuth": round(azimuth % 180, 10), "ratio": ratios[0]}
    dip = math.degrees(math.atan2(major[2], math.hypot(*major[:2])))
    _, left, above = principal_axes(azimuth, dip)
    angles = {
        "azimuth": azimuth % 360,
        "dip": dip,
        "roll": math.degrees(math.atan2(minor @ above, minor @ left)) % 180,
    }
    return longest, {name: round(angle, 10) for name, angle in angles.items()} | {
        "ratio": ratios[0],
        "vertical_ratio": ratios[1],
    }


def from_pykrige(
    name: str, parameters: Mapping[str, float] | Sequence[float], scaling: float, angle: float
) -> Variogram:
    one_of(name, [*_PYKRIGE, *_PYKRIGE_NAMES], "variogram_model")
    names = _PYKRIGE_NAMES.get(name, ("sill", "range", "nugget"))
    given = (
        dict(parameters) if isinstance(parameters, Mapping) else dict(zip(names, parameters, strict=False))
    )
    if "psill" in given and "sill" not in given:
        given["sill"] = given.pop("psill") + given.get("nugget", 0.0)
    if set(given) != set(names) or len(parameters) != len(names):
        raise KrigingError(
            f"PyKrige's {name} model has the parameters {', '.join(names)}. Give each of them."
        )
    turn = 90 - finite(angle, "anisotropy_angle")
    longest, geometry = _geometry(
        principal_axes(turn)[:2, :2], [1.0, 1 / positive(scaling, "anisotropy_scaling")]
    )
    if name == "linear":
        return _with_nugget(given["nugget"], shapes.Linear(psill=given["slope"] / longest, **geometry))
    if name == "power":
        psill = given["scale"] / longest ** given["exponent"]
        return _with_nugget(
            given["nugget"], shapes.Power(psill=psill, exponent=given["exponent"], **geometry)
        )
    shape, factor = _PYKRIGE[name]
    part = shape(psill=given["sill"] - given["nugget"], scale=given["range"] * factor * longest, **geometry)
    return _with_nugget(given["nugget"], part)


def from_gstools(model: Any) -> Variogram:
    if not hasattr(model, "len_scale_vec") or getattr(model, "temporal", False) or model.dim > 3:
        raise KrigingError(
            "from_gstools takes a spatial GSTools CovModel, such as gstools.Exponential(dim=2)."
        )
    if hasattr(model, "models"):
        return sum(map(from_gstools, model.models), shapes.Nugget(psill=model.nugget))  # type: ignore[arg-type]
    name, options, factor = model.name, {}, 1.0
    if name in _GSTOOLS_ALIKE:
        shape = SHAPES[name]
    elif name == "Linear":
        shape = shapes.BoundedLinear
    elif name == "Stable":
        shape, options = shapes.Stable, {"exponent": model.alpha}
    elif name == "Matern" and model.nu > 20:  # GSTools itself turns to the limit there
        shape, factor = shapes.Gaussian, 2.0
    elif name == "Matern":
        shape, options, factor = shapes.Matern, {"smoothness": model.nu}, model.nu**-0.5
    elif name == "Rational" and model.alpha == 1:
        shape = shapes.RationalQuadratic
    elif name == "JBessel" and model.nu == 0.5:
        shape = shapes.HoleEffect
    else:
        raise KrigingError(
            f"GSTools' {name} model, with these parameters, has no equal here. Fit another shape."
        )
    if model.latlon:
        factor *= EARTH_RADIUS / model.geo_scale
    longest, geometry = _geometry(np.array(model.main_axes()), list(model.len_scale_vec))
    return _with_nugget(
        model.nugget, shape(psill=model.var, scale=factor * longest / model.rescale, **options, **geometry)
    )


def from_gstat(table: Any) -> Variogram:
    import pandas as pd

    try:
        rows = pd.DataFrame(table).to_dict("records")
        terms = []
        for row in rows:
            arguments = [
                row["range"],
                *([row.get("kappa", 0.5)] if row["model"] in ("Mat", "Ste", "Exc") else []),
            ]
            angles, ratios = (
                [row.get(f"ang{n}", 0) for n in (1, 2, 3)],
                [row.get(f"anis{n}", 1) for n in (1, 2)],
            )
            if row["model"] != "Nug" and ratios != [1, 1]:
                arguments += angles + ratios
            terms.append(f"{row['psill']} {row['model']}({', '.join(map(str, arguments))})")
    except (KeyError, ValueError, TypeError) as error:
        raise KrigingError(
            "from_gstat takes a table with vgm's columns: model, psill, range and so on."
        ) from error
    return Variogram.parse(" + ".join(terms))

"""gstat's text form: `psill Name(scale[, shape parameter][, azimuth, ratio])`, joined by `+`.

In 3-D the last two become `azimuth, dip, roll, ratio, ratio`. Ratios of `inf` mark a zonal structure.
"""

import math
import re
from typing import Any

from gpukrige.errors import KrigingError, suggestion
from gpukrige.variogram.model.model import SHAPES, Structure, Variogram

MAX_LENGTH = 10_000
_TERM = re.compile(
    r"(?P<signs>(?:[+-]\s*){0,2})(?P<psill>(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\s*(?:\*\s*)?"
    r"(?P<code>[A-Za-z]+)\s*\((?P<arguments>[^()]*)\)\s*",
    re.ASCII,
)
_EXAMPLE = "Write it as in '0.05 Nug(0) + 0.6 Sph(900)'."


def model_text(model: Variogram, digits: int | None = None) -> str:
    """The text form, exact unless `digits` limits the significant digits."""

    def number(value: float) -> str:
        return repr(float(value if digits is None else f"{value:.{digits}g}")).removesuffix(".0")

    return " + ".join(
        f"{number(structure.psill)} {structure.code}({', '.join(map(number, _arguments(structure)))})"
        for structure in model.structures
    )


def _arguments(structure: Structure) -> list[float]:
    """The numbers between a structure's brackets."""
    arguments = []
    if structure.scale:
        arguments.append(structure.scale)
    if structure.parameter_name:
        arguments.append(structure.parameter)
    if not arguments:
        arguments.append(0.0)
    ratios = [math.inf, math.inf] if structure.zonal else [structure.ratio, structure.vertical_ratio]
    if structure.solid:
        arguments += [structure.azimuth, structure.dip, structure.roll, *ratios]
    elif structure.anisotropic or structure.azimuth:
        arguments += [structure.azimuth, ratios[0]]
    return arguments


def parse_model(text: str) -> Variogram:
    """The model that a text describes; a single term gives the structure itself."""
    if not isinstance(text, str) or not text.strip():
        raise KrigingError(f"{text!r} is not the text of a model. {_EXAMPLE}")
    if len(text) > MAX_LENGTH:
        raise KrigingError(f"The model's text is longer than {MAX_LENGTH:,} characters. {_EXAMPLE}")
    text = " ".join(text.replace("−", "-").split())
    structures: list[Structure] = []
    position = 0
    while position < len(text):
        term = _TERM.match(text, position)
        if term is None or (structures and not term["signs"]):
            raise KrigingError(f"Cannot read the model at {text[position : position + 40]!r}. {_EXAMPLE}")
        structure = _structure(term)
        if term["signs"].count("-") == 1:
            structure = structure.with_psill(-structure.psill)
        structures.append(structure)
        position = term.end()
    return structures[0] if len(structures) == 1 else Variogram(structures)


def _structure(term: re.Match[str]) -> Structure:
    where = term[0].strip(" +")
    try:
        words = term["arguments"].split(",") if term["arguments"].strip() else ["0"]
        arguments = [float(word) for word in words]
    except ValueError:
        raise KrigingError(f"{where!r} must hold numbers with commas between them. {_EXAMPLE}") from None
    code = term["code"].capitalize()
    # gstat has two more names, for other scalings of shapes that are here.
    if code == "Wav":
        code = "Hol"
        arguments[0] /= math.pi
    if code == "Ste" and len(arguments) > 1 and arguments[1] > 0:
        code = "Mat"
        arguments[0] /= 2 * math.sqrt(arguments[1])
    known = [shape for shape in SHAPES.values() if shape.code == code]
    if not known:
        codes = [shape.code for shape in SHAPES.values()]
        raise KrigingError(f"There is no shape {term['code']!r}. {suggestion(code[:3], codes)}")
    # Lin names two shapes, which differ in whether they have a scale.
    shape = next((shape for shape in known if shape.has_scale == (arguments[0] != 0)), known[0])

    names = []
    if shape.has_scale:
        names.append("scale")
    if shape.parameter_name:
        names.append(shape.parameter_name)
    if not names and arguments.pop(0) != 0:
        raise KrigingError(f"{where!r} has no range. Write {code}(0).")
    geometry = {0: [], 2: ["azimuth", "ratio"], 5: ["azimuth", "dip", "roll", "ratio", "vertical_ratio"]}
    extra = len(arguments) - len(names)
    if extra not in geometry or (extra and not shape.continuous):
        raise KrigingError(
            f"{where!r} has the wrong number of arguments. Write {code}({', '.join(names) or 0}); "
            "all shapes but Nug may add 'azimuth, ratio' or, in 3-D, 'azimuth, dip, roll, ratio, ratio'."
        )
    options: dict[str, Any] = dict(zip(names + geometry[extra], arguments, strict=True))
    if options.get("ratio") == math.inf and options.get("vertical_ratio", math.inf) == math.inf:
        options |= {"ratio": 1.0, "vertical_ratio": 1.0, "zonal": True}
    return shape(psill=float(term["psill"]), **options)

"""The transforms by name: fitted to samples, or read from a result's attributes."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpukrige.checks import Booleans, Floats
from gpukrige.errors import KrigingError, suggestion
from gpukrige.model.transforms.box_cox import BoxCox
from gpukrige.model.transforms.by_layer import ByLayer
from gpukrige.model.transforms.curve import Curve
from gpukrige.model.transforms.normal_score import MOST_KNOTS, NormalScore, Rank
from gpukrige.model.transforms.transform import Transform, table_in
from gpukrige.space.names.layers import label_texts
from gpukrige.space.samples.samples import Samples

AUTO = "auto"
BOX_COX = "box-cox"
TABLES = {"normal-score": NormalScore, "rank": Rank}
_FAMILIES = {name.replace("-", ""): name for name in (AUTO, BOX_COX, *TABLES)}
_KNOTS_IN_A_STACK = 64  # every layer's table is written into the attributes
_NAME = re.compile(r"([a-z]+)(?:\(([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\))?")


def parsed(text: object) -> tuple[str, float | None]:
    """The family of a transform, and its power if it has one."""
    match = _NAME.fullmatch(re.sub(r"(?<=[a-z]{2})[-_ ](?=[a-z])| ", "", str(text).lower()))
    name, power = (match[1], match[2]) if match else ("", None)
    if name in ("log", "lognormal") and power is None:
        return BOX_COX, 0.0
    if name == "boxcox" or (name in _FAMILIES and power is None):
        return _FAMILIES[name], None if power is None else float(power)
    choices = (AUTO, "log", "box-cox", "box-cox(0.5)", "normal-score", "rank")
    raise KrigingError(f"transform cannot be {text!r}. {suggestion(text, choices)}")


def fit_transform(text: str, samples: Samples, weights: Floats | None = None) -> Transform:
    """Any but "auto", which needs kriging to choose. `weights` are those of declustering."""
    name, power = parsed(text)
    if name == AUTO:
        raise KrigingError(
            "The transform 'auto' is chosen by kriging. Name one here, such as 'normal-score'."
        )
    if name not in TABLES:
        values = values_of(samples)
        return BoxCox.of(values[~np.isnan(values)], power, text)
    knots = MOST_KNOTS if samples.times is None else _KNOTS_IN_A_STACK
    return for_each_layer(
        samples, lambda data, known: TABLES[name].of(data, None if weights is None else weights[known], knots)
    )


def values_of(samples: Samples) -> Floats:
    if samples.values is None:
        raise KrigingError("A layout without values has nothing to transform. Leave out the transform.")
    return samples.values


def for_each_layer(samples: Samples, fit: Callable[[Floats, Booleans], Transform]) -> Transform:
    """`fit` takes a layer's values, and which samples have one. An empty layer takes the first other's."""
    columns = values_of(samples).reshape(len(samples), -1).T
    filled = next(column for column in columns if not np.isnan(column).all())
    transforms = []
    for column in columns:
        values = filled if np.isnan(column).all() else column
        known = ~np.isnan(values)
        transforms.append(fit(values[known], known))
    return transforms[0] if samples.times is None else ByLayer(tuple(transforms), label_texts(samples.times))


def transform_in(record: Mapping[str, Any]) -> Transform:
    """The inverse of `Transform.record`."""
    if "layers" in record:
        return ByLayer(tuple(map(transform_in, record["layers"].values())), tuple(record["layers"]))
    if record["name"] == AUTO:
        return Curve.from_record(record)
    if record["name"] == BOX_COX:
        return BoxCox(float(record["power"]), float(record.get("unit", 1.0)))
    return TABLES[record["name"]](*table_in(record))


def transform_from(attrs: Mapping[str, Any]) -> Transform:
    """The transform of a result, of any release. Its attribute `transform` is as a user would give it."""
    if "transform" not in attrs:
        return Transform()
    if "transform_layers" in attrs:
        tables = json.loads(attrs["transform_layers"])
        return ByLayer(tuple(map(transform_from, tables.values())), tuple(tables))
    name, power = parsed(attrs["transform"])
    own = {key.removeprefix("transform_"): attrs[key] for key in attrs if key.startswith("transform_")}
    return transform_in(own | {"name": name, "power": power or 0.0})

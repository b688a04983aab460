"""The one JSON form of a model, which results, stores and choices files hold. No number in it is rounded."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from gpukrige.checks import set_attributes
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.model.indicators import Indicators
from gpukrige.model.local import LocalModel
from gpukrige.model.mean import Effect, Mean
from gpukrige.model.model import Model
from gpukrige.model.transforms.catalog import transform_in
from gpukrige.model.variograms import Variograms
from gpukrige.variogram.model.model import SHAPES, Structure, Variogram
from gpukrige.variogram.space_time.model import SpaceTime

Record = Mapping[str, Any]

_AXES = {"azimuth": 0, "ratio": 1, "dip": 0, "roll": 0, "vertical_ratio": 1, "zonal": False}  # by default
_PARTS = ("space", "time", "joint")


def _structure_record(structure: Structure) -> Record:
    record = {"shape": type(structure).__name__, "psill": structure.psill}
    if structure.scale:
        record["scale"] = structure.scale
    if structure.parameter_name:
        record[structure.parameter_name] = structure.parameter
    return record | {name: own for name, usual in _AXES.items() if (own := getattr(structure, name)) != usual}


def _structure_in(record: Record) -> Structure:
    arguments = {**record, "psill": abs(record["psill"])}  # Only a cross-variogram's is negative.
    return SHAPES[arguments.pop("shape")](**arguments).with_psill(record["psill"])


def _variogram_record(variogram: Variogram | None) -> list[Record] | None:
    return None if variogram is None else list(map(_structure_record, variogram.structures))


def _variogram_in(records: list[Record]) -> Variogram:
    structures = list(map(_structure_in, records))
    return structures[0] if len(structures) == 1 else Variogram(structures)


def _variograms_record(variograms: Variograms) -> Record:
    return {
        "by": variograms.by,
        "keys": variograms.keys,
        "each": list(map(_variogram_record, variograms.each)),
    }


def _variograms_in(record: Record) -> Variograms:
    keys = tuple(map(tuple, record["keys"]) if record["by"] == "pair" else record["keys"])
    return Variograms(tuple(map(_variogram_in, record["each"])), record["by"], keys)


def _space_time_record(model: SpaceTime) -> Record:
    parts = {name: _variogram_record(getattr(model, name)) for name in _PARTS}
    return {**parts, "speed": model.speed, "product": model.product, "alone": model.alone}


def _space_time_in(record: Record) -> SpaceTime:
    parts = {name: record[name] and _variogram_in(record[name]) for name in _PARTS}
    model = SpaceTime(**parts, speed=record["speed"], product=record["product"])
    set_attributes(model, alone=float(record["alone"]))
    return model


def _mean_record(mean: Mean) -> Record:
    known = mean.known and list(mean.known.items())
    learnt = {name: own for name in ("covariates", "classes", "effects") if (own := getattr(mean, name))}
    return {"trend": mean.trend, "drift": mean.drift, "known": known, "raster": mean.raster} | learnt


def _mean_in(record: Record) -> Mean:
    known = record["known"] and {stratum: tuple(means) for stratum, means in record["known"]}
    covariates, classes = (tuple(record.get(key, ())) for key in ("covariates", "classes"))
    effects = tuple(Effect(name, part, float(size)) for name, part, size in record.get("effects", ()))
    return Mean(
        record["trend"], tuple(record["drift"]), known, record["raster"], covariates, classes, effects
    )


Conversion = Callable[[Any], Any]

_FIELDS: dict[str, tuple[Conversion, Conversion]] = {
    "method": (str, str),
    "mean": (_mean_record, _mean_in),
    "variograms": (_variograms_record, _variograms_in),
    "space_time": (_space_time_record, _space_time_in),
    "neighborhood": (asdict, lambda record: Neighborhood(**record)),
    "transforms": (
        lambda transforms: [each and each.record for each in transforms],
        lambda records: tuple(each and transform_in(each) for each in records),
    ),
    "sills": (list, lambda sills: tuple(map(float, sills))),
    "local": (lambda local: local.record, LocalModel.from_record),
    "variables": (list, tuple),
    "collocated": (list, tuple),
    "indicators": (asdict, lambda record: Indicators(record["kind"], tuple(record["labels"]))),
    "terms": (int, int),
    "power": (float, float),
    "total": (float, float),
    "period": (float, float),
    "screens": (bool, bool),
    "ndim": (int, int),
    "crs": (str, str),
    "origin": (str, str),
}
"""How each is written and read. One that is 0 or empty is left out."""


def model_json(model: Model) -> str:
    record = {name: write(own) for name, (write, _) in _FIELDS.items() if (own := getattr(model, name))}
    return json.dumps(record, default=str)


def model_in(record: Record) -> Model:
    """From what `json.loads` makes of `model_json`."""
    return Model(**{name: _FIELDS[name][1](entry) for name, entry in record.items()})

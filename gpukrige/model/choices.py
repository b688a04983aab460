"""Models that were made before: in a file of choices, or in the settings of a store."""

import ast
import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpukrige.durable import save_text
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, read_error
from gpukrige.lazy.job import MODEL
from gpukrige.model.json_form import model_in, model_json
from gpukrige.model.local import LocalModel
from gpukrige.model.mean import Mean
from gpukrige.model.model import KRIGING, Model
from gpukrige.model.transforms.catalog import transform_from
from gpukrige.model.variograms import Variograms
from gpukrige.space.crs import as_crs, crs_text, crs_wkt, same_crs
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import stratum_key
from gpukrige.space.sources import PathLike
from gpukrige.variogram.model.model import Variogram

FORMAT = "gpukrige-choices"
FORMAT_VERSION = 2

_MALFORMED = (ValueError, KeyError, TypeError, AttributeError, RecursionError)


def save_choices(model: Model, path: PathLike) -> None:
    record = {"format": FORMAT, "format_version": FORMAT_VERSION, "model": json.loads(model_json(model))}
    save_text(path, json.dumps(record | {"reasons": model.reasons}, indent=2) + "\n")


def load_choices(path: PathLike, samples: Samples, mean: Mean) -> Model:
    """Refuse those that were made in another CRS, or for another mean."""
    try:
        record = json.loads(Path(path).read_bytes())
        if record["format"] != FORMAT:
            raise KeyError("format")
        if record["format_version"] > FORMAT_VERSION:
            raise KrigingError(f"{path} has format version {record['format_version']}. Upgrade gpukrige.")
        model = _from_version1(record) if record["format_version"] == 1 else model_in(record["model"])
        model = replace(model, reasons=record["reasons"])
    except KrigingError:
        raise
    except OSError as error:
        raise read_error(f"Cannot read {path}: {error.strerror}. Check the path.", error) from error
    except _MALFORMED as error:
        raise KrigingError(
            f"{path} is not a file of choices. Write one with AutoKriging.save or --save-choices."
        ) from error
    if not same_crs(as_crs(model.crs), samples.crs):
        raise KrigingError(
            f"The choices in {path} were made in {crs_text(as_crs(model.crs))}, and the samples are in "
            f"{crs_text(samples.crs)}. Give samples in that CRS, or choose again."
        )
    settings = {
        "dimensions": (model.ndim, samples.ndim),
        "trend": (model.mean.trend, mean.trend),
        "drift": (list(model.mean.drift), list(mean.drift)),
    }
    for name, (before, now) in settings.items():
        if before != now:
            raise KrigingError(
                f"The choices in {path} were made with {name} {before!r}, which is now {now!r}. Give the "
                "same, or choose again."
            )
    return replace(model, crs=crs_wkt(samples.crs))


def model_in_settings(settings: Any) -> Model:
    """That of `store_info(store).settings`, or of a result's attributes."""
    try:
        return model_in(json.loads(settings[MODEL])) if MODEL in settings else _from_attrs(settings)
    except _MALFORMED as error:
        raise KrigingError(
            "choices must be the settings of a store that kriging began. Give store_info(store).settings; "
            "a file of choices is for AutoKriging."
        ) from error


def _from_version1(record: Mapping[str, Any]) -> Model:
    made_for = record["made_for"]
    mean = Mean(made_for["trend"], tuple(made_for["drift"]))
    return replace(_from_attrs(record["choices"]), mean=mean, ndim=made_for["dimensions"], crs=record["crs"])


def _from_attrs(attrs: Mapping[str, Any]) -> Model:
    """The migration from choices file 1 and stores 1 and 2, which hold a model of kriging as text."""
    entries = [entry.rpartition(": ") for entry in re.split(r"(?<=\)); ", attrs["variogram"])]
    each = tuple(Variogram.parse(text) for _, _, text in entries)
    strata = tuple(stratum_key(label) for label, colon, _ in entries if colon)
    rules = re.findall(r"(\w+)=(True|[-+.\de]+)", attrs["neighborhood"])
    return Model(
        KRIGING,
        variograms=Variograms(each, "stratum" if strata else "layer" if len(each) > 1 else None, strata),
        neighborhood=Neighborhood(**{name: ast.literal_eval(text) for name, text in rules}),
        transforms=(transform_from(attrs) if "transform" in attrs else None,),
        sills=tuple(map(float, attrs["sill_factors"].split(","))) if "sill_factors" in attrs else (),
        local=LocalModel.from_record(json.loads(attrs["local"])) if "local" in attrs else None,
    )

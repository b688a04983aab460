"""Models that were made before: in a file of choices, or in the settings of a store."""

import ast
import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError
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
from gpukrige.versioned import MALFORMED, FileFormat

FILE = FileFormat(
    "gpukrige-choices", 2, "a file of choices. Write one with AutoKriging.save or --save-choices."
)


def save_choices(model: Model, path: PathLike, **notes: str) -> None:
    FILE.save(path, **notes, model=json.loads(model_json(model)), reasons=model.reasons)


def load_choices(path: PathLike) -> Model:
    return FILE.load(path, _model_in_file)


def suited(model: Model, path: PathLike, samples: Samples, mean: Mean) -> Model:
    """Refuse the choices from a file if they were made in another CRS, or for another mean."""
    if not same_crs(as_crs(model.crs), samples.crs):
        raise KrigingError(
            f"The choices in {path} were made in {crs_text(as_crs(model.crs))}, and the samples are in "
            f"{crs_text(samples.crs)}. Give samples in that CRS, or choose again."
        )
    settings = {
        "dimensions": (model.ndim, samples.ndim),
        "trend": (model.mean.trend, mean.trend),
        "drift": ([*model.mean.drift, *model.mean.covariates], [*mean.drift, *mean.covariates]),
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
    except MALFORMED as error:
        raise KrigingError(
            "choices must be the settings of a store that kriging began. Give store_info(store).settings; "
            "a file of choices is for AutoKriging."
        ) from error


def _model_in_file(record: Mapping[str, Any]) -> Model:
    if record["format_version"] > 1:
        return replace(model_in(record["model"]), reasons=record["reasons"])
    model, made_for = _from_attrs(record["choices"]), record["made_for"]
    mean = Mean(made_for["trend"], tuple(made_for["drift"]))
    model = replace(model, mean=mean, ndim=made_for["dimensions"])
    return replace(model, crs=record["crs"], reasons=record["reasons"])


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

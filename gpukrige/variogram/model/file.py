"""The model file: versioned JSON that holds the text form."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from gpukrige.errors import KrigingError
from gpukrige.variogram.model.model import Variogram
from gpukrige.versioned import FileFormat

FILE = FileFormat(
    "gpukrige-variogram", 1, "a gpukrige model file. Write one with Variogram.save or `gpukrige variogram`."
)

Coregionalization = Mapping[tuple[str, str], Variogram]


def save_model(model: Variogram | Coregionalization, path: str | PathLike[str]) -> None:
    """Write one model, or the direct and cross models of several variables."""
    if isinstance(model, Variogram):
        FILE.save(path, model=str(model))
    else:
        entries = [{"variables": list(pair), "model": str(each)} for pair, each in model.items()]
        FILE.save(path, models=entries)


def load_models(path: str | PathLike[str]) -> Variogram | Coregionalization:
    """Whatever `save_model` wrote."""

    def read(record: Mapping[str, Any]) -> Variogram | Coregionalization:
        if "models" not in record:
            return Variogram.parse(record["model"])
        models = {_pair(entry["variables"]): Variogram.parse(entry["model"]) for entry in record["models"]}
        if not models or len(models) < len(record["models"]):
            raise KrigingError(f"{path} must hold one model for each pair of variables. Correct the file.")
        return models

    return FILE.load(path, read)


def _pair(variables: object) -> tuple[str, str]:
    match variables:
        case [str(first), str(second)]:
            return first, second
    raise TypeError("variables")


def load_model(path: str | PathLike[str]) -> Variogram:
    model = load_models(path)
    if not isinstance(model, Variogram):
        raise KrigingError(f"{path} holds the models of several variables. Give its path to Cokriging.")
    return model

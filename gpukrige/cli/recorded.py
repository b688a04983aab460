"""The model and the neighbourhood that an unfinished store records.

The automatic choices may change between versions, and in their last digits between machines. So a job that
goes on with a store takes from it whatever the flags leave open.
"""

import ast
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import notice
from gpukrige.methods.pipeline.provenance import neighborhood_text


def recorded_choices(
    settings: Mapping[str, object], options: Mapping[str, Any], variables: Sequence[str]
) -> dict[str, Any]:
    """The arguments that a store's settings give for the options that are None.

    `variables` are the names in cokriging, and are otherwise empty.
    """
    choices: dict[str, Any] = {}
    models, neighborhood = settings.get("variogram"), settings.get("neighborhood")
    if options["variogram"] is None and isinstance(models, str):
        choices["variogram"] = _models(models, variables)
        notice("The store's own variogram is used.")
    if options["neighborhood"] is None and isinstance(neighborhood, str):
        choices["neighborhood"] = _neighborhood(neighborhood)
        notice(f"The store's own neighbourhood is used: {neighborhood_text(neighborhood)}")
    return choices


def _neighborhood(text: str) -> Neighborhood:
    """The inverse of its repr."""
    entries = re.findall(r"(\w+)=(True|[-+.\de]+)", text)
    return Neighborhood(**{name: ast.literal_eval(value) for name, value in entries})


def _models(text: str, variables: Sequence[str]) -> object:
    """The inverse of the attribute `variogram`: one model, a list, or a dict by stratum or by pair."""
    entries = [entry.rpartition(": ") for entry in re.split(r"(?<=\)); ", text)]
    models = [model for _, _, model in entries]
    if variables:
        return dict(zip(itertools.combinations_with_replacement(variables, 2), models, strict=False))
    if entries[0][1]:
        return {label: model for label, _, model in entries}
    return models[0] if len(models) == 1 else models

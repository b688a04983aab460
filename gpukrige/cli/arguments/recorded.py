"""The choices that an unfinished store records.

The automatic choices may change between versions, and in their last digits between machines. So a job that
goes on with a store takes from it whatever the flags leave open.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from gpukrige.errors import notice
from gpukrige.methods.models import models_in
from gpukrige.methods.pipeline.neighborhoods import neighborhood_in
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
        choices["variogram"] = models_in(models, variables)
        notice("The store's own variogram is used.")
    if options["neighborhood"] is None and isinstance(neighborhood, str):
        choices["neighborhood"] = neighborhood_in(neighborhood)
        notice(f"The store's own neighbourhood is used: {neighborhood_text(neighborhood)}")
    return choices

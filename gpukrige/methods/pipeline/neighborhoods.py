"""The neighbourhood of a method: the user's, or else all samples or seamless patches, by their cost."""

import ast
import re
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from gpukrige.checks import whole
from gpukrige.engine.patches.overlap import WIDE
from gpukrige.engine.patches.patches import patch_size
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, notice
from gpukrige.methods.pipeline.maps import stratum_codes
from gpukrige.methods.pipeline.provenance import neighborhood_text
from gpukrige.space.samples.samples import Samples

COVARIANCE_COST = 16  # multiply-adds that take about as long as one covariance
EXACTNESS_WORTH = 2  # all samples are used while they cost at most this many times as much as patches


def as_neighborhood(neighborhood: object) -> Neighborhood | None:
    """A number stands for a moving neighbourhood of so many samples."""
    if isinstance(neighborhood, Integral) and not isinstance(neighborhood, bool):
        return Neighborhood(max_samples=whole(neighborhood, "neighborhood"))
    if neighborhood is not None and not isinstance(neighborhood, Neighborhood):
        raise KrigingError(
            f"neighborhood cannot be {neighborhood!r}. Give a number of samples, or "
            "Neighborhood(max_samples=32), say."
        )
    return neighborhood


def neighborhood_in(text: str) -> Neighborhood:
    """The inverse of its repr."""
    entries = re.findall(r"(\w+)=(True|[-+.\de]+)", text)
    return Neighborhood(**{name: ast.literal_eval(value) for name, value in entries})


def neighborhood_for(given: object, variables: Sequence[Samples]) -> Neighborhood:
    neighborhood = as_neighborhood(given)
    if neighborhood is None:
        neighborhood = choose_neighborhood(variables)
        notice(f"Chose the neighbourhood: {neighborhood_text(repr(neighborhood))}")
    return neighborhood


def choose_neighborhood(variables: Sequence[Samples]) -> Neighborhood:
    """The costs are counted and not timed, so every machine makes the same choice for any target."""
    seamless = Neighborhood(seamless=True)
    counts = [_largest_stratum(samples) for samples in variables]
    members = sum(min(count, patch_size(seamless, len(counts))) for count in counts)
    patches_at_a_place = WIDE**2
    affordable = EXACTNESS_WORTH * patches_at_a_place * _cost(members)
    return Neighborhood() if _cost(sum(counts)) <= affordable else seamless


def _cost(samples: int) -> float:
    """The multiply-adds for one target: its covariances, and a triangular solve for its variance."""
    return COVARIANCE_COST * samples + samples**2 / 2


def _largest_stratum(samples: Samples) -> int:
    if samples.strata is None:
        return len(samples)
    return int(np.bincount(stratum_codes(samples.strata)[0] + 1).max())

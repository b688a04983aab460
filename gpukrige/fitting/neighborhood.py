"""The neighbourhood of a method: the user's, or else all samples or seamless patches, by their cost."""

import re
from collections.abc import Sequence

import numpy as np

from gpukrige.engine.patches.overlap import WIDE
from gpukrige.engine.patches.patches import patch_size
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import stratum_codes

ALL_RECORDS = 1000  # up to this many, space-time kriging uses all of them
COVARIANCE_COST = 16  # multiply-adds that take about as long as one covariance
EXACTNESS_WORTH = 2  # all samples are used while they cost at most this many times as much as patches


def choose_neighborhood(variables: Sequence[Samples]) -> Neighborhood:
    """The costs are counted and not timed, so every machine makes the same choice for any target."""
    if variables[0].sample_times is not None:
        return Neighborhood(seamless=_largest_stratum(variables[0]) > ALL_RECORDS)
    seamless = Neighborhood(seamless=True)
    counts = [_largest_stratum(samples) for samples in variables]
    members = sum(min(count, patch_size(seamless, len(counts))) for count in counts)
    patches_at_a_place = WIDE**2
    affordable = EXACTNESS_WORTH * patches_at_a_place * _cost(members)
    return Neighborhood() if _cost(sum(counts)) <= affordable else seamless


def neighborhood_text(neighborhood: Neighborhood) -> str:
    """For people."""
    if neighborhood == Neighborhood():
        return "all samples"
    return re.sub(r"\d+\.\d{4,}", lambda long: f"{float(long[0]):.4g}", repr(neighborhood))


def _cost(samples: int) -> float:
    """The multiply-adds for one target: its covariances, and a triangular solve for its variance."""
    return COVARIANCE_COST * samples + samples**2 / 2


def _largest_stratum(samples: Samples) -> int:
    if samples.strata is None:
        return len(samples)
    return int(np.bincount(stratum_codes(samples.strata)[0] + 1).max())

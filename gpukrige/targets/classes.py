"""Maps of covariates that are classes."""

from collections.abc import Hashable, Mapping

import numpy as np

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError, notice
from gpukrige.space.grids.raster import Raster
from gpukrige.space.locations import Locations
from gpukrige.space.samples.classes import class_codes, code_of, has_words
from gpukrige.targets.maps import Map, Several

_FEW_CODES = 20
_SAMPLES_FOR_A_CODE = 3


Classes = Mapping[str, tuple[Hashable, ...]]
"""The covariates that are classes, each with any labels that the samples' own column has."""


class Coded(Several):
    """A map of labels, as their numbers. A raster's CF flags give the words for its codes."""

    def __init__(self, name: str, source: Map, labels: tuple[Hashable, ...]) -> None:
        super().__init__([source])
        self._words: dict[float, float] = {}
        if isinstance(source, Raster) and has_words(labels):
            codes, words = (source.array.attrs.get(key, "") for key in ("flag_values", "flag_meanings"))
            if not words or np.size(codes) != len(words.split()):
                raise KrigingError(
                    f"The samples have words for {name!r}, and its raster has numbers. Give the samples the "
                    "same codes, or the raster the attributes flag_values and flag_meanings."
                )
            self._words = dict(zip(np.ravel(codes).tolist(), map(code_of, words.split()), strict=True))

    def at(self, locations: Locations) -> Floats:
        codes = class_codes(self.maps[0].at(locations))
        if not self._words:
            return codes
        distinct, positions = np.unique(codes, return_inverse=True)
        return np.array([self._words.get(each, each) for each in distinct.tolist()])[positions]


def holds_classes(name: str, source: object, places: Locations) -> bool:
    """Whether a raster has CF flags, or is stored as whole numbers of which samples meet few."""
    if not isinstance(source, Raster):
        return False
    array = source.array
    if "flag_values" in array.attrs:
        return True
    stored = np.dtype(array.encoding.get("rasterio_dtype", array.encoding.get("dtype", array.dtype)))
    if stored.kind not in "biu":
        return False
    met = Raster(array, classes=True).at(places)
    codes = np.unique(met[~np.isnan(met)])
    are_few = len(codes) <= min(_FEW_CODES, len(met) / _SAMPLES_FOR_A_CODE) and not (codes % 1).any()
    if are_few:
        notice(f"Took {name!r} for classes, as it has {len(codes)} whole numbers. If not, give classes.")
    return bool(are_few)

"""The model: all that, with the samples, fixes a map."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.model.indicators import Indicators
from gpukrige.model.local import LocalModel, Spacing
from gpukrige.model.mean import Mean
from gpukrige.model.transforms.factors import anamorphosis_attrs
from gpukrige.model.transforms.normal_score import NormalScore
from gpukrige.model.transforms.transform import Transform
from gpukrige.model.variograms import Variograms
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum
from gpukrige.variogram.model.model import Structure, Variogram
from gpukrige.variogram.space_time.model import SpaceTime

KRIGING = "kriging"
COKRIGING = "cokriging"
INDICATOR = "indicator kriging"
DISJUNCTIVE = "disjunctive kriging"
SPACE_TIME = "space-time kriging"
BASELINES = {
    "inverse-distance": ("power", "neighborhood"),
    "nearest": ("neighborhood",),
    "moving-average": ("neighborhood",),
    "trend-surface": ("trend",),
    "moving-surface": ("trend", "neighborhood"),
    "linear": (),
    "cubic": (),
}
"""The methods without a variogram, each with what it takes."""


@dataclass(frozen=True, eq=False)
class Model:
    method: str
    mean: Mean = field(default_factory=Mean)
    variograms: Variograms = field(default_factory=Variograms)
    space_time: SpaceTime | None = None
    neighborhood: Neighborhood = field(default_factory=Neighborhood)
    transforms: tuple[Transform | None, ...] = (None,)
    """That of each variable. The mean and the variograms are on its scale."""
    sills: tuple[float, ...] = ()
    """The factor on the variograms for each layer, if those differ."""
    local: LocalModel | None = None
    variables: tuple[str, ...] = ()
    """In cokriging: the predicted one, the `collocated` ones, and the others."""
    collocated: tuple[str, ...] = ()
    indicators: Indicators | None = None
    terms: int = 0
    """The Hermite polynomials of disjunctive kriging."""
    power: float = 0.0
    """That of inverse distance."""
    total: float = 0.0
    """The sum that the layers keep, if they are parts of a whole."""
    period: float = 0.0
    """That of angles. The variograms and the sills are then those of their vectors' components."""
    screens: bool = False
    """Whether values that their neighbours flatly contradict are left out."""
    ndim: int = 0
    crs: str | None = None
    """As WKT, the CRS in which its lengths are measured."""
    origin: str = ""
    """A digest of the samples and options from which it was fitted, which is the same on every machine."""
    reasons: str | None = field(default=None, repr=False)
    """Why it was chosen, for people. It is no part of the JSON."""
    doubt: str | None = field(default=None, repr=False)
    """Nor is this warning of outliers, which waits until it is known that they are not screened out."""

    @property
    def has_variogram(self) -> bool:
        return bool(self.variograms) or self.space_time is not None

    @property
    def transform(self) -> Transform | None:
        """The one through which predictions go back. Disjunctive kriging has a way of its own."""
        return None if self.terms else self.transforms[0]

    @property
    def anamorphosis(self) -> NormalScore | None:
        """The table of disjunctive kriging."""
        table = self.transforms[0]
        return table if self.terms and isinstance(table, NormalScore) else None

    def on_kriged_scale(self, variables: Sequence[Samples]) -> list[Samples]:
        """The variables as they are kriged: transformed, and minus a mean that is a raster."""
        kriged = []
        for samples, transform in zip(variables, self.transforms, strict=True):
            values = samples.values
            if values is not None and transform is not None:
                values = transform.forward(values, samples.points)
            if values is not None and self.mean.raster:
                values = (values.T - samples.covariates["mean"].T).T
            kriged.append(samples if values is samples.values else samples.changed(values=values))
        return kriged

    def known_means(self, stratum: Stratum | None) -> Floats | None:
        """(variables, layers or 1) on the kriged scale, or None where the mean is estimated."""
        if self.mean.known is None:
            return None
        known = self.mean.known[None if self.variables else stratum]
        offsets = [[0.0 if each is None else each.offset] for each in self.transforms]
        return np.reshape(known, (len(offsets), -1)) + offsets

    def at(self, layers: Integers) -> "Model":
        """That of some layers of one variable."""
        return replace(
            self,
            mean=self.mean.at(layers),
            variograms=self.variograms.at(layers),
            transforms=(self.transform and self.transform.at(layers),),
            sills=self.sills and tuple(self.sills[k] for k in layers),
        )

    def moved(self, crs: str | None, scale: float, turn: float) -> "Model":
        """In a CRS whose distances are `scale` times as long, and whose azimuths are `turn` degrees more."""

        def move(structure: Structure) -> Structure:
            azimuth = structure.azimuth + (turn if structure.ratio != 1 or structure.dip else 0)
            return structure.changed(scale=structure.scale and scale * structure.scale, azimuth=azimuth % 360)

        variograms = self.variograms.changed(lambda each: Variogram(map(move, each.structures)))
        local = self.local
        if local is not None:
            local = replace(local, spacing=Spacing(*(scale * length for length in local.spacing)))
        return replace(self, variograms=variograms, local=local, crs=crs)

    def variogram_text(self, digits: int | None = None) -> str:
        return self.variograms.text(digits) if self.space_time is None else self.space_time.text(digits)

    @property
    def title(self) -> str:
        """The name of the method, as a textbook has it."""
        mean = self.mean
        name = f"collocated {self.method}" if self.collocated else self.method
        if mean.known is not None:
            return f"simple {name}"
        if self.method not in (KRIGING, COKRIGING, INDICATOR):
            return name
        if (mean.drift or mean.covariates) and self.method != COKRIGING:
            return f"external drift {name}"
        return f"universal {name}" if mean.trend or mean.drift else f"ordinary {name}"

    @property
    def attrs(self) -> dict[str, object]:
        """What a result says of it, for people. Those that are 0 or empty are left out."""
        searches = self.has_variogram or "neighborhood" in BASELINES[self.method]
        transformed = zip(self.variables, self.transforms, strict=False)
        attrs: dict[str, object] = {
            "variables": ", ".join(self.variables),
            "variogram": self.variogram_text(),
            "neighborhood": searches and repr(self.neighborhood),
            "sill_factors": ", ".join(map(repr, self.sills)),
            "local": self.local and json.dumps(self.local.record),
            "transformed": ", ".join(
                f"{name}: {each.attrs['transform']}" for name, each in transformed if each
            ),
            "terms": self.terms,
            "power": self.power,
            "total": self.total,
            "period": self.period,
            **self.mean.attrs,
        }
        attrs = {name: each for name, each in attrs.items() if each}
        if self.anamorphosis is not None:
            return attrs | anamorphosis_attrs(self.anamorphosis)
        return attrs if self.transform is None else attrs | self.transform.attrs

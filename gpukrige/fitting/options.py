"""What a user has said of a model. `fit` chooses the rest."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

from gpukrige.checks import truth
from gpukrige.engine.devices import Device
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.model.json_form import model_json
from gpukrige.model.model import Model
from gpukrige.model.transforms.catalog import AUTO, parsed
from gpukrige.space.samples.samples import Samples


@dataclass(frozen=True, eq=False)
class Options:
    given: Model
    """The method, the mean, and the variograms unless they are to be chosen."""
    neighborhood: Neighborhood | None = None
    stored: Model | None = None
    """Whatever the other options leave open is taken from it, and is not chosen."""
    device: Device = field(default_factory=Device)
    transforms: tuple[str | None, ...] = (None,)
    """That of each variable, as a user names it."""
    decluster: bool | float = False
    local: bool = False
    family: str | None = None
    """That of a space-time model."""

    def __post_init__(self) -> None:
        truth(self.local, "local")

    @property
    def chooses_transform(self) -> bool:
        return self.transforms[0] is not None and parsed(self.transforms[0])[0] == AUTO

    @property
    def is_automatic(self) -> bool:
        """Whether the transform, the variogram and the local model are all left open."""
        return self.chooses_transform and self.local and not self.given.has_variogram

    @property
    def states_lengths(self) -> bool:
        """Whether there is a variogram or a radius, in the units of the samples' CRS."""
        return self.given.has_variogram or (self.neighborhood or Neighborhood()).radius is not None

    def digest(self, variables: Sequence[Samples]) -> str:
        """Of all that a fit to these samples depends on."""
        names = [each and parsed(each) for each in self.transforms]
        asked = (self.neighborhood, names, str(self.decluster), bool(self.local), self.family)
        text = repr((model_json(self.given), asked, [each.digest for each in variables]))
        return hashlib.sha256(text.encode()).hexdigest()[:32]

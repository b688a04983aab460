"""What is asked of a simulation."""

from dataclasses import dataclass

from gpukrige.checks import Floats, whole
from gpukrige.errors import KrigingError

GENERATOR = 3  # Realizations of another number differ, so one store cannot hold both.
MOST_REALIZATIONS = 1_000_000
_FEWEST_PER_CHUNK, _MOST_PER_CHUNK = 16, 128
_VALUES_PER_CHUNK = 2**20


@dataclass(frozen=True, eq=False)
class Draws:
    """What is to be simulated."""

    count: int
    seed: int
    offsets: Floats | None
    """Those of the nodes of a block, in the target's CRS."""
    conditional: bool = False
    places: int = 0
    """The targets and the samples together."""

    def __post_init__(self) -> None:
        whole(self.seed, "seed", 0)
        if whole(self.count, "realizations") > MOST_REALIZATIONS:
            raise KrigingError(f"There can be at most {MOST_REALIZATIONS:,} realizations. Use several seeds.")

    @property
    def per_chunk(self) -> int:
        """A small job takes more at once, since each chunk solves its systems again."""
        return min(max(_VALUES_PER_CHUNK // max(self.places, 1), _FEWEST_PER_CHUNK), _MOST_PER_CHUNK)

    @property
    def attrs(self) -> dict[str, int]:
        return {"seed": int(self.seed), "realizations": int(self.count), "generator": GENERATOR}

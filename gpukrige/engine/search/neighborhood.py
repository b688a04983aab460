"""Which samples take part in each prediction."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields

from gpukrige.checks import MAX_NEIGHBORS, finite, one_of, positive, truth, whole
from gpukrige.errors import KrigingError

_OPTIONAL = ("max_samples", "radius", "max_per_sector", "max_per_group")
_CHECKS: dict[str, Callable[[object, str], object]] = {
    "max_samples": whole,
    "min_samples": whole,
    "radius": positive,
    "azimuth": finite,
    "ratio": positive,
    "dip": finite,
    "roll": finite,
    "vertical_ratio": positive,
    "sectors": whole,
    "max_per_sector": whole,
    "max_per_group": whole,
    "seamless": truth,
}


@dataclass(frozen=True, repr=False)
class Neighborhood:
    """The samples that each prediction uses: seamless patches, a moving neighbourhood, or all samples.

    With no limits it is all samples. A moving neighbourhood takes samples nearest first, and equal
    distances in the order of the samples, as gstat does; its map jumps wherever a sample enters or leaves.
    A seamless one solves overlapping patches of samples and blends them, so its map is continuous and much
    closer to that from all samples. In cokriging the limits hold for each variable.

    Args:
        max_samples: Take at most this many. If seamless, it is the size of a patch; None chooses it.
        min_samples: With fewer, the result is NaN and its status is "too few samples".
        radius: Take none beyond this distance, along the major axis if there is an ellipse. If
            seamless, it only blanks the targets that have fewer than `min_samples` so near.
        azimuth: Direction of the search ellipse, in degrees clockwise from north.
        ratio: Its minor axis over its major axis.
        dip: Degrees by which the major axis points upward (3-D).
        roll: Degrees by which the other axes turn about it (3-D).
        vertical_ratio: The third axis over the major axis (3-D).
        sectors: Cut the ellipse along its axes into 2, 4 or 8 sectors; 8 in 3-D are octants.
        max_per_sector: Take at most this many from each. By default they share `max_samples` equally.
        max_per_group: Take at most this many from one hole, line or cluster of the samples' `groups`.
        seamless: Blend patches. They follow the ellipse if one is given, and otherwise the model's own.

    >>> gk.Neighborhood(max_samples=32, radius=5000, sectors=4)
    Neighborhood(max_samples=32, radius=5000.0, sectors=4)
    """

    max_samples: int | None = None
    min_samples: int = 1
    radius: float | None = None
    _: KW_ONLY
    azimuth: float = 0.0
    ratio: float = 1.0
    dip: float = 0.0
    roll: float = 0.0
    vertical_ratio: float = 1.0
    sectors: int = 1
    max_per_sector: int | None = None
    max_per_group: int | None = None
    seamless: bool = False

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            value = getattr(self, name)
            if value is not None or name not in _OPTIONAL:
                object.__setattr__(self, name, check(value, name))
        one_of(self.sectors, (1, 2, 4, 8), "sectors")
        if self.seamless and (self.sectors > 1 or self.max_per_sector is not None):
            raise KrigingError(
                "A seamless patch takes samples from every side by itself, so it has no sectors. "
                "Leave out the sectors, or seamless."
            )
        if self.max_per_group is not None and (self.seamless or (self.most is None and self.radius is None)):
            raise KrigingError(
                "max_per_group is a rule of a moving neighbourhood. Give max_samples or a radius with it, "
                "and leave out seamless."
            )
        if self.ratio > 1:
            raise KrigingError(f"ratio is the minor axis over the major, so at most 1, not {self.ratio:g}.")
        if self.sectors == 1 and self.max_per_sector is not None:
            raise KrigingError("max_per_sector needs sectors. Set sectors to 2, 4 or 8.")
        if self.sectors > 1 and self.most is None:
            raise KrigingError("sectors limit nothing by themselves. Give max_per_sector or max_samples.")
        if self.most is not None and self.min_samples > self.most:
            raise KrigingError(
                f"min_samples is {self.min_samples}, but at most {self.most} are taken. Lower it."
            )
        if self.most is not None and self.most > MAX_NEIGHBORS:
            raise KrigingError(
                f"A moving neighbourhood holds at most {MAX_NEIGHBORS:,} samples, not {self.most:,}. "
                "Lower the limit (32 to 64 is usual), or use all samples."
            )
        stretched = self.ratio != 1 or self.vertical_ratio != 1
        if (self.azimuth or self.dip or self.roll) and not stretched and self.sectors == 1:
            raise KrigingError("The neighbourhood's angles turn nothing. Give a ratio or sectors with them.")
        if stretched and self.most is None and self.radius is None and not self.seamless:
            raise KrigingError("A search ellipse limits nothing by itself. Give max_samples or a radius.")

    @property
    def per_sector(self) -> int | None:
        if self.max_per_sector is None and self.max_samples is not None:
            return -(-self.max_samples // self.sectors)
        return self.max_per_sector

    @property
    def most(self) -> int | None:
        limits = (self.max_samples, self.max_per_sector and self.max_per_sector * self.sectors)
        return min((limit for limit in limits if limit), default=None)

    def __repr__(self) -> str:
        changed = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        return f"Neighborhood({', '.join(f'{name}={getattr(self, name)}' for name in changed)})"

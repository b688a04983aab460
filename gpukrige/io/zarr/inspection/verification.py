"""Checking a store without its job."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from gpukrige.io.keys.location import Location
from gpukrige.io.summary import counted
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.inspection.damage import StoredPieces, damaged_labels, discard, inspect
from gpukrige.lazy.runner import map_on_threads
from gpukrige.resources import usable_cores
from gpukrige.space.sources import PathLike

_LISTED = 10


@dataclass(frozen=True)
class Verdict:
    path: str
    format_version: int
    sound: int
    total: int
    """The chunks of the raster, and those of its coarser overviews."""
    damaged_chunks: list[str]
    """The key of each one's first variable."""
    damaged_labels: list[str]
    repaired: bool

    @property
    def damaged(self) -> bool:
        return bool(self.damaged_chunks or self.damaged_labels)

    @property
    def whole(self) -> bool:
        return self.sound == self.total and not self.damaged

    def __str__(self) -> str:
        lines = [f"{self.path}: {self.sound:,} of {counted(self.total, 'chunk')} finished and sound."]
        for noun, keys in (("chunk", self.damaged_chunks), ("label", self.damaged_labels)):
            if keys:
                shown = ", ".join(keys[:_LISTED]) + (", ..." if len(keys) > _LISTED else "")
                lines.append(f"{counted(len(keys), noun)} missing or damaged, at {shown}")
        if self.format_version == 1:
            lines.append(
                "A store of version 1 has no checksums, so only damage that stops decoding is found."
            )
        if self.repaired:
            lines.append("Damaged chunks are removed, and the store is marked as unfinished.")
        if not self.whole:
            is_older = self.format_version < manifest.FORMAT_VERSION
            release = ", under the release that began it," if is_older else ""
            lines.append(f"Run the same job with --resume{release} to make it whole.")
        return "\n".join(lines)


def verify(store: PathLike, *, repair: bool, storage_options: Mapping[str, object] | None = None) -> Verdict:
    location = Location(store, storage_options)
    job, guard = manifest.guarded_job(location)
    plan = Plan(job)
    tally = manifest.tally(location, job)
    mapper = partial(map_on_threads, threads=usable_cores())
    findings = inspect(StoredPieces(guard, plan), tally, range(plan.pieces), mapper)
    labels = damaged_labels(location, job) if tally.done.any() else []
    repaired = repair and bool(findings.damaged or labels)
    if repaired:
        manifest.check_can_finish(job, location)
        discard(guard, job, tally, findings.damaged)
    return Verdict(
        path=location.name,
        format_version=job["format_version"],
        sound=len(findings.sound),
        total=plan.pieces,
        damaged_chunks=[plan.keys(number)[0] for number in findings.damaged],
        damaged_labels=labels,
        repaired=repaired,
    )

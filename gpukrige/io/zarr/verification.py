"""Checking a store without its job."""

from collections.abc import Mapping
from dataclasses import dataclass

from gpukrige.io.keys.location import Location, StoreLike
from gpukrige.io.summary import counted
from gpukrige.io.zarr.cube.grown import restore_labels
from gpukrige.io.zarr.cube.stored import Cube
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.manifest import Tally
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.inspection import damage
from gpukrige.io.zarr.pieces import StoredPieces
from gpukrige.lazy.runner import map_on_threads

_LISTED = 10
_PARTLY_REPAIRED = "What needs no samples has been rebuilt, and the rest is marked as unfinished."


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
    whole: bool
    """Whether it is finished and sound, after any repair."""

    @property
    def damaged(self) -> bool:
        return bool(self.damaged_chunks or self.damaged_labels)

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
            lines.append("All of that has been rebuilt." if self.whole else _PARTLY_REPAIRED)
        if not self.whole:
            is_older = self.format_version < manifest.FORMAT_VERSION
            release = ", under the release that began it," if is_older else ""
            lines.append(f"Run the same job with --resume or --append{release} to make it whole.")
        return "\n".join(lines)


def verify(store: StoreLike, *, repair: bool, storage_options: Mapping[str, object] | None = None) -> Verdict:
    location = Location(store, storage_options)
    job, guard = manifest.guarded_job(location)
    plan, tally = Plan(job), manifest.tally(location, job)
    stored = StoredPieces(guard, plan, manifest.cube_version(job))
    findings = damage.inspect(stored, tally, range(plan.pieces))
    cube = Cube(job["cube"]["dimension"], job, guard, tally) if "cube" in job else None
    lost_layers = [] if cube is None else _with_lost_layers(cube)
    labels = damage.damaged_labels(location, job) if _has_labels(tally, cube) else []
    sound = len(findings.markers)
    left: list[str] = []
    if repair:
        if findings.lost:
            manifest.check_can_finish(job, location)
        restored = restore_labels(guard, job) if labels else []
        if left := [key for key in labels if key not in restored]:
            manifest.check_can_finish(job, location)
        damage.mend(stored, job, tally, findings, map_on_threads)
        map_on_threads(stored.remove_unreadable, lost_layers)
        if left:
            manifest.reopen(guard, job, manifest.tally(location, job), ())
        elif findings.damaged or tally.done[: job["blocks"]].all():
            damage.complete(stored, job)
        sound = int(manifest.tally(location, job).done.sum())
    return Verdict(
        path=location.name,
        format_version=job["format_version"],
        sound=sound,
        total=plan.pieces,
        damaged_chunks=[plan.keys(number)[0] for number in sorted([*findings.damaged, *lost_layers])],
        damaged_labels=labels,
        repaired=repair and bool(findings.damaged or lost_layers or labels),
        whole=sound == plan.pieces and not (left if repair else labels),
    )


def _with_lost_layers(cube: Cube) -> list[int]:
    """The slabs that an unfinished append has yet to rewrite, and whose earlier layers are damaged."""
    if cube.pending is None:
        return []
    slabs = cube.slabs_under(cube.pending.changed)
    return list(cube.kept(cube.pending).lost(slabs[~cube.tally.done[slabs]], set_aside=False))


def _has_labels(tally: Tally, cube: Cube | None) -> bool:
    """A job writes them before its first chunk."""
    if cube is None or cube.pending is None:
        return bool(tally.done.any())
    return bool(tally.done[cube.slabs_under(cube.pending.changed)].any())

"""How a store is to be written, and refusing what cannot work before any work is done."""

from dataclasses import dataclass

from gpukrige.checks import one_of
from gpukrige.errors import KrigingError
from gpukrige.io.keys.location import Location
from gpukrige.io.paths import check_folder, check_switch
from gpukrige.io.precision import Precision, check_precision
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.parts.shares import Part, parsed_part
from gpukrige.lazy.chunks import Chunks


@dataclass(frozen=True)
class StoreOptions:
    """The arguments of `to_zarr` that have these names."""

    resume: bool = False
    overwrite: bool = False
    append: bool = False
    part: Part = None
    zarr_format: int = 3
    shards: Chunks = None
    overviews: bool = False
    precision: Precision = None
    replace: bool = False

    @property
    def goes_on(self) -> bool:
        """Whether a store that is there is kept."""
        return self.resume or self.append or self.part is not None

    def check(self, location: Location) -> None:
        self._check_together()
        if location.read_only:
            raise KrigingError(f"{location} was opened to be read only. Give a store that can be written.")
        if self.zarr_format == 2 and location.holds_only_nodes:
            raise KrigingError(f"{location} holds Zarr format 3 alone. Leave out zarr_format.")
        if location.path is not None:
            check_folder(location.path, location)
        # In this order, because another part may be recording the job right now.
        if manifest.is_vacant(location):
            return
        if location.read(manifest.JOB) is None:
            raise KrigingError(
                f"{location} is there and is not a gpukrige store, so it is never replaced. Choose another "
                "name, or remove it yourself."
            )
        if not (self.overwrite or self.goes_on):
            raise KrigingError(
                f"{location} exists. Finish it with --resume (resume=True), replace it with --overwrite "
                "(overwrite=True), or choose another name."
            )
        job = manifest.read_job(location) if self.goes_on else None
        if job is not None and job["format_version"] < manifest.FORMAT_VERSION:
            tally = manifest.tally(location, job)
            is_mended = self.append and "cube" in job and not tally.appending  # by solving whole layers
            if not tally.closed and not is_mended:
                manifest.check_can_finish(job, location)

    def _check_together(self) -> None:
        for name in ("overwrite", "resume", "append", "replace", "overviews"):
            check_switch(getattr(self, name), name)
        parsed_part(self.part)
        check_precision(self.precision)
        if one_of(self.zarr_format, (2, 3), "zarr_format") == 2 and self.shards is not None:
            raise KrigingError("Zarr format 2 has no shards. Use format 3, or leave them out.")
        if self.overwrite and self.resume:
            raise KrigingError("overwrite starts anew and resume goes on. Choose one.")
        if self.overwrite and self.append:
            raise KrigingError("overwrite starts anew and append keeps the stored layers. Choose one.")
        if self.replace and not self.append:
            raise KrigingError(
                "replace is for the layers of an append. Add --append (append=True), or replace the whole "
                "store with --overwrite (overwrite=True)."
            )
        if self.overwrite and self.part is not None:
            raise KrigingError(
                "With overwrite, each part would erase the others. Remove the old store first."
            )

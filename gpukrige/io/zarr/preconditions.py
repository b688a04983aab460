"""Refusing a store, or the options for writing it, before any work is done."""

from gpukrige.checks import one_of
from gpukrige.errors import KrigingError
from gpukrige.io.paths import check_folder, check_switch
from gpukrige.io.zarr import ledger
from gpukrige.io.zarr.keys.location import Location
from gpukrige.io.zarr.parts import Part, parsed_part
from gpukrige.lazy.chunks import Chunks


def check_store(
    location: Location, *, overwrite: bool, resume: bool, part: Part, zarr_format: int, shards: Chunks
) -> None:
    check_switch(overwrite, "overwrite")
    check_switch(resume, "resume")
    parsed_part(part)
    if one_of(zarr_format, (2, 3), "zarr_format") == 2 and shards is not None:
        raise KrigingError("Zarr format 2 has no shards. Use format 3, or leave them out.")
    if overwrite and resume:
        raise KrigingError("overwrite starts anew and resume goes on. Choose one.")
    if overwrite and part is not None:
        raise KrigingError("With overwrite, each part would erase the others. Remove the old store first.")
    if location.path is not None:
        check_folder(location.path, location)
    # In this order, because another part may be recording the job right now.
    if ledger.is_vacant(location):
        return
    if location.read(ledger.JOB) is None:
        raise KrigingError(
            f"{location} is there and is not a gpukrige store, so it is never replaced. Choose another name, "
            "or remove it yourself."
        )
    if not (overwrite or resume or part is not None):
        raise KrigingError(
            f"{location} exists. Finish it with --resume (resume=True), replace it with --overwrite "
            "(overwrite=True), or choose another name."
        )

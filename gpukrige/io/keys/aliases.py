"""Whether the inputs of a job are read from the store that it is about to change."""

import posixpath
import uuid
from collections.abc import Sequence
from pathlib import PurePosixPath

from gpukrige.errors import KrigingError
from gpukrige.io.keys.given import read_key
from gpukrige.io.keys.location import Location
from gpukrige.io.paths import RECORD_FOLDER, check_not_an_input
from gpukrige.space.rasters.files import InStore


def check_not_read(location: Location, inputs: Sequence[str]) -> None:
    """Two Stores need have no address to be one. So a mark is put in one, and looked for in the others."""
    check_not_an_input(location.address, inputs)
    arrays = [each for each in inputs if isinstance(each, InStore)]
    if not arrays:
        return
    mark = f"{RECORD_FOLDER}/mark_{uuid.uuid4().hex}"
    location.write({f"{mark}/zarr.json": b'{"zarr_format": 3, "node_type": "group"}'})
    try:
        found = [each for each in arrays if _sees(each, f"{mark}/zarr.json")]
    finally:
        location.remove(mark)
    if found:
        raise KrigingError(
            f"An input is read from {location}, which this would write over. Load it first, or write to "
            "another store."
        )


def _sees(array: InStore, key: str) -> bool:
    groups = ("/".join(group.parts) for group in PurePosixPath(array.path).parents)
    try:
        return any(read_key(array.store, posixpath.join(group, key)) for group in groups)
    except OSError:  # A bucket that may not be listed denies the keys that it lacks.
        return False

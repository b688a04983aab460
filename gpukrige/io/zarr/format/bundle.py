"""Several keys as one object of a store's record. It is a ZIP file, so each has a name and a checksum."""

import io
import zipfile
import zlib
from collections.abc import Mapping

_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)


def bundled(contents: Mapping[str, bytes], *, deflate: bool = False) -> bytes:
    """The same contents always give the same bytes."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for key, content in contents.items():
            method = zipfile.ZIP_DEFLATED if deflate else zipfile.ZIP_STORED
            archive.writestr(zipfile.ZipInfo(key), content, method)
    return file.getvalue()


def unbundled(content: bytes | None) -> dict[str, bytes] | None:
    """In their order, or None if the object is missing or damaged."""
    try:
        with zipfile.ZipFile(io.BytesIO(content or b"")) as archive:
            return {key: archive.read(key) for key in archive.namelist()}
    except _DAMAGED:
        return None

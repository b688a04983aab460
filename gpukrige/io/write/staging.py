"""A file appears under its name whole or not at all."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpukrige.durable import sync
from gpukrige.io.failures import write_failure
from gpukrige.io.write.destination import check_file
from gpukrige.space.sources import GEOTIFF_SUFFIXES, PathLike

SIDECAR = ".aux.xml"


@contextmanager
def staged(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """A path in a scratch folder beside `path`. What is written there takes its place at the end."""
    check_file(path, overwrite=overwrite)
    final = Path(path).expanduser().resolve()
    with file_errors(path):
        final.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(".partial", f".{final.name[:100]}.", final.parent)
    with scratch as folder:
        draft = Path(folder, final.name)
        yield draft
        check_file(path, overwrite=overwrite)
        with file_errors(path):
            sync(draft)
            draft.replace(final)
            if final.suffix.lower() in GEOTIFF_SUFFIXES:
                _replace_sidecars(draft, final)
            sync(final.parent)


def _replace_sidecars(draft: Path, final: Path) -> None:
    """GDAL would show the old file's statistics, overviews and mask with the new one."""
    for suffix in (SIDECAR, ".ovr", ".msk"):
        new, old = (path.with_name(path.name + suffix) for path in (draft, final))
        if new.exists():
            sync(new)
            new.replace(old)
        else:
            old.unlink(missing_ok=True)


@contextmanager
def file_errors(path: object) -> Iterator[None]:
    """Turn a file library's failure into one that names the file. Nothing is solved inside."""
    try:
        yield
    except Exception as error:  # GDAL's and NetCDF's errors have no public base.
        raise write_failure(path, error) from error

"""Detecting a source's format, from its content where possible, and calling the reader for it."""

import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import cast

import pandas as pd

from gpukrige.errors import FileError, KrigingError, MissingFileError, read_error, suggestion
from gpukrige.readers.formats.content import Content
from gpukrige.readers.formats.delimited import read_delimited
from gpukrige.readers.formats.frames import from_frame, read_layer, read_parquet
from gpukrige.readers.formats.lidar import read_lidar
from gpukrige.readers.formats.workbook import read_workbook
from gpukrige.readers.options import RequestedColumns, TableOptions
from gpukrige.readers.table import Table
from gpukrige.redaction import safe_cause
from gpukrige.space.names.columns import listed
from gpukrige.space.sources import RasterSource, TableSource, is_raster_address, shown

_RASTER = re.compile(rb"II[*+]\0|MM\0[*+]|CDF[\x01\x02\x05]|\x89HDF|\s*ncols\s+\d|DSAA\s", re.IGNORECASE)
_LAYER = re.compile(rb"SQLite format 3|\0\0\x27\x0a|fgb\x03|(\xef\xbb\xbf)?\s*(\{\s*\"|<\?xml)")


def open_table(source: TableSource, options: TableOptions, requested: RequestedColumns) -> Table:
    """The table in a path, an open file, a DataFrame or an xarray object."""
    if isinstance(source, pd.DataFrame):
        options.allow("a DataFrame")
        return from_frame(source, "the table", options)
    if hasattr(source, "coords") and hasattr(source, "dims"):
        return _read_arrays(cast(RasterSource, source), f"the {type(source).__name__}", options, requested)
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise KrigingError(f"Cannot read a table from {type(source).__name__}. Arrays go into Samples.")
    name = os.fsdecode(source) if isinstance(source, str | os.PathLike) else "the open file"
    try:
        if isinstance(source, str | os.PathLike):
            return _read_path(name, options, requested)
        data = source.read()
        content = Content(name, data.encode() if isinstance(data, str) else data)
        return _read_content(content, options, requested)
    except KrigingError:
        raise
    except (OSError, EOFError, UnicodeError, pd.errors.ParserError, zlib.error, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise read_error(
            f"Cannot read {shown(name)[:200]} ({cause}). Check that the file is whole and readable.", error
        ) from safe_cause(error, name)


def _read_path(name: str, options: TableOptions, requested: RequestedColumns) -> Table:
    path = Path(name).expanduser() if name.startswith("~/") else Path(name)
    if not path.exists():
        if is_raster_address(name):
            return _read_arrays(name, name, options, requested)
        offer = suggestion(path.name, (other.name for other in path.parent.glob("*")))
        offer = offer if offer.startswith("Did") else "Check the path."
        raise MissingFileError(f"There is no file {name}. {'Download it first.' if '://' in name else offer}")
    if not path.is_dir():  # A pipe can be read only once.
        return _read_content(Content(name, path if path.is_file() else path.read_bytes()), options, requested)
    if any((path / marker).exists() for marker in ("zarr.json", ".zgroup")):
        return _read_arrays(path, name, options, requested)
    if path.suffix.lower() == ".gdb":
        return read_layer(Content(name, path), options)
    if path.suffix.lower() == ".parquet":
        return read_parquet(Content(name, path), options, requested)
    raise FileError(f"{name} is a folder. Give the file that holds the table.")


def _read_content(content: Content, options: TableOptions, requested: RequestedColumns) -> Table:
    content = content.unpacked()
    start = content.read(200)
    members = content.members()
    if start.startswith(b"\xd0\xcf\x11\xe0") or {"[Content_Types].xml", "content.xml"} & set(members):
        return read_workbook(content, options, requested.names)
    if _LAYER.match(start) or any(member.lower().endswith(".shp") for member in members):
        return read_layer(content, options)
    if members:
        raise KrigingError(f"{content.name} holds {listed(members)}. Unpack it, and give one of them.")
    if start.startswith(b"PAR1"):
        return read_parquet(content, options, requested)
    if start.startswith(b"LASF"):
        return read_lidar(content, options, requested)
    if not _RASTER.match(start):
        return read_delimited(content, options, requested)
    if not isinstance(content.data, Path):
        raise KrigingError(f"{content.name} holds a raster. Save it as a file of its own, and give its path.")
    return _read_arrays(content.data, content.name, options, requested)


def _read_arrays(
    source: RasterSource, name: str, options: TableOptions, requested: RequestedColumns
) -> Table:
    # xarray is slow to import, and other tables do without it.
    from gpukrige.readers.formats.arrays import read_arrays

    return read_arrays(source, name, options, requested)

"""The ground points of LAS and LAZ files."""

import struct

import numpy as np
import pandas as pd

from gpukrige.errors import FileError, KrigingError, notice, require
from gpukrige.readers.formats.content import Content
from gpukrige.readers.options import RequestedColumns, TableOptions
from gpukrige.readers.table import Table
from gpukrige.space.names.columns import find_column, listed, plain_name

GROUND = 2  # of ASPRS's classes
_MOST_RECORDS = 2**16  # in the header
_AT_ONCE = 2**20  # points


def read_lidar(content: Content, options: TableOptions, requested: RequestedColumns) -> Table:
    """Only the wanted classes and attributes are ever held together."""
    options.allow("lidar")
    laspy = require("laspy", "lidar", "Reading LAS and LAZ")
    asked = {plain_name(name): cells for name, cells in requested.where.items()}
    classes = pd.to_numeric(list(asked.get("classification", [GROUND])), errors="coerce")
    present = np.zeros(256, dtype=np.int64)
    try:
        if struct.unpack_from("<I", content.read(104), 100)[0] > _MOST_RECORDS:  # laspy would read them all
            raise ValueError("its header is damaged")
        with content.open() as stream, laspy.open(stream) as file:
            known = ["x", "y", "z", *list(file.header.point_format.dimension_names)[3:]]
            pieces: dict[str, list[np.ndarray]] = {
                find_column(known, name): [] for name in (*"xyz", *requested.names)
            }
            for points in file.chunk_iterator(_AT_ONCE):
                kept = np.asarray(points.withheld) == 0
                present += np.bincount(np.asarray(points.classification), minlength=256)
                kept &= np.isin(np.asarray(points.classification), classes)
                for name, column in pieces.items():
                    column.append(np.asarray(getattr(points, name))[kept])
            crs, count = file.header.parse_crs(), file.header.point_count
    except KrigingError:
        raise
    except (laspy.LaspyException, ValueError, RuntimeError, struct.error) as error:
        raise FileError(f"Cannot read {content.name} as lidar ({error}). Download it again.") from error
    if present.sum() < count or not count:
        raise FileError(f"{content.name} holds {present.sum():,} of its {count:,} points. Download it again.")
    frame = pd.DataFrame({name: np.concatenate(pieces.pop(name)) for name in list(pieces)}, copy=False)
    if frame.empty:
        hint = f"Classify them, or pick others with where (--where classification={present.argmax()})."
        raise KrigingError(f"{content.name} has no points of the wanted class, by default ground. {hint}")
    notice(f"Took the {len(frame):,} of {count:,} points that are of class {listed(classes, 9, str)}.")
    frame.index += 1
    return Table(frame, content.name, options, "point", axes=["x", "y"], spare_z="z", crs=crs and crs.to_2d())

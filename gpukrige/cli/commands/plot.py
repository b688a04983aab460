"""`gpukrige plot`."""

from pathlib import Path
from typing import Any

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.arguments.inputs import Inputs
from gpukrige.cli.arguments.values import pairs, refuse_unused
from gpukrige.cli.flags import given
from gpukrige.cli.output.reports import check_report, save_picture
from gpukrige.space.rasters.opening import open_source
from gpukrige.space.sources import PICTURE_SUFFIXES, RESULT_SUFFIXES, ZARR_SUFFIX


def run(source: str, picture: flags.Picture, columns: flags.Columns, table: flags.TableFormat) -> None:
    check_report(picture.output, PICTURE_SUFFIXES, overwrite=picture.overwrite)
    select = pairs(picture.select, "select") or None

    def read(path: str) -> gk.Samples:
        return Inputs(path, columns, table, flags.Formula()).samples()

    def draw_result() -> Any:
        if picture.samples is None:
            refuse_unused(given(columns) | given(table), "without a table of samples")
        samples = None if picture.samples is None else read(picture.samples)
        is_store = source.lower().rstrip("/").endswith(ZARR_SUFFIX) or Path(source).is_dir()
        result = source if is_store else open_source(source)  # A store is drawn from its overviews.
        looks: dict[str, Any] = {"veil": picture.veil, "relief": picture.relief}
        return gk.plot.result(result, picture.variable, samples=samples, select=select, **looks)

    def draw_samples() -> Any:
        from gpukrige.plot.canvas import panels

        refuse_unused(given(picture, "samples", "variable", "veil", "relief"), "to draw a table")
        samples = read(source)
        left, right = panels(None, 2)
        return [
            gk.plot.samples(samples, select=select, ax=left),
            gk.plot.histogram(samples, select=select, ax=right),
        ]

    is_result = Path(source).suffix.lower() in RESULT_SUFFIXES or Path(source).is_dir()
    save_picture(picture.output, draw_result if is_result else draw_samples, overwrite=picture.overwrite)

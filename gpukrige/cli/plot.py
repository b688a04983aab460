"""`gpukrige plot`."""

from pathlib import Path
from typing import Any

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.flags import given
from gpukrige.cli.inputs import Inputs
from gpukrige.cli.reports import check_report, save_picture
from gpukrige.cli.values import pairs, refuse_unused
from gpukrige.space.rasters.opening import open_source
from gpukrige.space.sources import PICTURE_SUFFIXES, RESULT_SUFFIXES


def run(source: str, picture: flags.Picture, columns: flags.Columns, table: flags.TableFormat) -> None:
    check_report(picture.output, PICTURE_SUFFIXES, overwrite=picture.overwrite)
    select = pairs(picture.select, "select") or None

    def read(path: str) -> gk.Samples:
        return Inputs(path, columns, table, flags.Formula()).samples()

    def draw_result() -> Any:
        if picture.samples is None:
            refuse_unused(given(columns) | given(table), "without a table of samples")
        samples = None if picture.samples is None else read(picture.samples)
        result = open_source(source)
        return gk.plot.result(result, picture.variable, samples=samples, select=select, veil=picture.veil)

    def draw_samples() -> Any:
        from gpukrige.plot.canvas import panels

        refuse_unused(given(picture, "samples", "variable", "veil"), "to draw a table")
        samples = read(source)
        left, right = panels(None, 2)
        return [
            gk.plot.samples(samples, select=select, ax=left),
            gk.plot.histogram(samples, select=select, ax=right),
        ]

    is_result = Path(source).suffix.lower() in RESULT_SUFFIXES or Path(source).is_dir()
    save_picture(picture.output, draw_result if is_result else draw_samples, overwrite=picture.overwrite)

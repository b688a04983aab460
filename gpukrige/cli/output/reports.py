"""The small files that commands write beside what they print: models, tables and pictures."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpukrige.cli.flags import Report
from gpukrige.cli.output import json_lines
from gpukrige.errors import KrigingError, notice
from gpukrige.io.staging import OutputFile
from gpukrige.io.write.rows import write_csv


def check_report(path: str | None, suffixes: tuple[str, ...], *, overwrite: bool) -> None:
    if path is not None:
        if Path(path).suffix.lower() not in suffixes:
            raise KrigingError(f"Cannot write {path}. End its name in {' or '.join(suffixes)}.")
        OutputFile(path).check(overwrite=overwrite)


def write_reports(
    report: Report, rows: Any, draw: Callable[[], Any], save: Callable[[str], None] | None = None
) -> None:
    """Write what the flags ask for: the `rows` as CSV or else what `save` writes, and a picture."""
    if report.output is not None:
        if save is None or report.output.lower().endswith(".csv"):
            write_csv(rows, report.output, overwrite=report.overwrite)
        else:
            save(report.output)
        announce(report.output)
    if report.plot is not None:
        save_picture(report.plot, draw, overwrite=report.overwrite)


def save_picture(path: str, draw: Callable[[], Any], *, overwrite: bool) -> None:
    """`draw` returns one Axes or several."""
    import matplotlib
    import numpy as np

    matplotlib.use("Agg")
    from matplotlib import pyplot

    figure = np.ravel(draw())[0].get_figure(root=True)
    with OutputFile(path).staged(overwrite=overwrite) as draft:
        figure.savefig(draft, dpi=120, format=Path(path).suffix[1:].lower())
    pyplot.close(figure)
    announce(path)


def announce(path: str) -> None:
    """Say that a file has been written."""
    notice(f"Wrote {path}")
    json_lines.emit("result", {"path": path, "complete": True})

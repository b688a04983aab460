"""The small files that commands write beside what they print: models, tables and pictures."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpukrige.cli.output import json_lines
from gpukrige.errors import KrigingError, notice
from gpukrige.io.staging import OutputFile


def check_report(path: str | None, suffixes: tuple[str, ...], *, overwrite: bool) -> None:
    if path is not None:
        if Path(path).suffix.lower() not in suffixes:
            raise KrigingError(f"Cannot write {path}. End its name in {' or '.join(suffixes)}.")
        OutputFile(path).check(overwrite=overwrite)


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

"""The small files that commands write beside what they print: models, tables and pictures."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gpukrige.errors import KrigingError, notice
from gpukrige.io.write.destination import check_file
from gpukrige.io.write.staging import staged


def check_report(path: str | None, suffixes: tuple[str, ...], *, overwrite: bool) -> None:
    if path is not None:
        if Path(path).suffix.lower() not in suffixes:
            raise KrigingError(f"Cannot write {path}. End its name in {' or '.join(suffixes)}.")
        check_file(path, overwrite=overwrite)


def save_picture(path: str, draw: Callable[[], Any], *, overwrite: bool) -> None:
    """`draw` returns one Axes or several."""
    import matplotlib
    import numpy as np

    matplotlib.use("Agg")
    from matplotlib import pyplot

    figure = np.ravel(draw())[0].get_figure(root=True)
    with staged(path, overwrite=overwrite) as draft:
        figure.savefig(draft, dpi=120, format=Path(path).suffix[1:].lower())
    pyplot.close(figure)
    notice(f"Wrote {path}")

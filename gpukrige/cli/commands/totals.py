"""`gpukrige totals`."""

import logging
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import pandas as pd
from dask.callbacks import Callback

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.arguments.realizations import realizations_of
from gpukrige.cli.arguments.space_time import span_in
from gpukrige.cli.arguments.values import numbers_in
from gpukrige.cli.output import json_lines
from gpukrige.cli.output.progress import reporter
from gpukrige.cli.output.reports import check_report, write_reports
from gpukrige.errors import logger
from gpukrige.lazy.dataset import JOB_KEY
from gpukrige.methods.totals import check_level, checked_limits
from gpukrige.space.sources import PICTURE_SUFFIXES

_MOST_SHOWN = 40  # rows


def run(
    path: str,
    columns: flags.Columns,
    table: flags.TableFormat,
    formula: flags.Formula,
    model: flags.ModelChoice,
    search: flags.Neighbors,
    variant: flags.MethodChoice,
    place: flags.Place,
    blocks: flags.Blocks,
    wanted: flags.Totals,
    report: flags.Report,
) -> None:
    check_report(report.output, (".csv",), overwrite=report.overwrite)
    check_report(report.plot, PICTURE_SUFFIXES, overwrite=report.overwrite)
    check_level(wanted.level, wanted.realizations)
    limits = checked_limits(() if wanted.limits is None else numbers_in(wanted.limits, "limits"))
    draws = flags.Realizing(wanted.realizations, wanted.seed)
    drawn = realizations_of(path, columns, table, formula, model, search, variant, place, blocks, draws)(None)
    with reporter(quiet=not logger.isEnabledFor(logging.INFO)) as progress, _Counting(progress):
        found = gk.totals(drawn, limits, over=wanted.over, span=span_in(wanted.span), level=wanted.level)
    json_lines.report("totals", {"rows": found.to_dict("records")}, _text(found))
    write_reports(report, found, lambda: gk.plot.totals(found))


def _text(found: pd.DataFrame) -> str:
    """Each total with its interval beside it."""
    shown = found.head(_MOST_SHOWN)
    for name in [name for name in found if f"{name}_lower" in found]:
        ends = [name, f"{name}_lower", f"{name}_upper"]
        texts = ["{:.4g} ({:.4g} to {:.4g})".format(*row) for row in shown[ends].to_numpy()]
        shown = shown.assign(**{name: texts}).drop(columns=ends[1:])
    more = len(found) - len(shown)
    return shown.to_string(index=False, na_rep="") + (
        f"\nThere are {more:,} more rows. Use -o." if more else ""
    )


class _Counting(Callback):
    """It reports the chunks that have been drawn."""

    def __init__(self, progress: Callable[[int, int], None] | None) -> None:
        super().__init__()
        self._progress = progress or (lambda done, total: None)
        self._left: set[Hashable] = set()
        self._total = 0

    def _start_state(self, graph: object, state: Mapping[str, Any]) -> None:
        solves = (each for key, each in state["dependents"].items() if str(key).startswith(JOB_KEY))
        self._left = set().union(*solves)
        self._total = len(self._left)
        if self._total:
            self._progress(0, self._total)

    def _posttask(self, key: Hashable, *_: object) -> None:
        if key in self._left:
            self._left.remove(key)
            self._progress(self._total - len(self._left), self._total)

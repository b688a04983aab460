"""What `--space-time` means to the times of `krige`, and to `variogram`."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.arguments.inputs import Inputs
from gpukrige.cli.arguments.values import number_in, numbers_in, refuse_unused
from gpukrige.cli.flags import given
from gpukrige.cli.output import json_lines
from gpukrige.cli.output.reports import write_reports
from gpukrige.errors import KrigingError
from gpukrige.readers.dates import read_times
from gpukrige.readers.options import TableOptions
from gpukrige.readers.table import Table
from gpukrige.space.names.columns import find_column, plain_name
from gpukrige.space.samples.samples import Samples
from gpukrige.space.spans import Span
from gpukrige.variogram.space_time.likelihood import FAMILIES
from gpukrige.variogram.space_time.records import as_times

_MOST_TIMES = 1_000_000


def times_of(place: flags.Place, inputs: Inputs, samples: Samples, target: Any) -> str | NDArray[Any] | None:
    """The argument `times` of `predict`. A column of the target is read as the samples' times were."""
    entries = place.times or []
    columns = list(map(str, target.columns)) if isinstance(target, pd.DataFrame) else []
    if len(entries) == 1 and plain_name(entries[0]) in map(plain_name, columns):
        name = find_column(columns, entries[0])
        table = Table(target[[name]], str(place.at), TableOptions(**given(inputs.table, "date_format")))
        layers, labels = read_times(table, name)
        if (layers < 0).any():
            raise KrigingError(f"Some rows of {place.at} have no {name!r}. Give each point a time.")
        target[name] = labels[layers]
        return name
    if not entries and samples.sample_times is not None:
        raise KrigingError("The records have no layers to predict. Give --times.")
    own = samples.sample_times if samples.times is None else samples.times
    numeric = np.asarray(own).dtype.kind in "iuf"
    return np.concatenate([_expanded(entry, numeric) for entry in entries]) if entries else None


def span_in(text: str | None) -> Span | None:
    number = None if text is None else number_in(text)
    return text if number is None else number


def _expanded(entry: str, numeric: bool) -> NDArray[Any]:
    """One time, or those from START up to and including STOP."""
    words = entry.split("/")
    if len(words) not in (1, 3) or (numeric and None in map(number_in, words)):
        example = "0/10/0.5" if numeric else "2005-01-01/2005-01-31/6h"
        raise KrigingError(f"--times cannot be {entry!r}. Give one time, or a range such as {example}.")
    ends = np.array(list(map(number_in, words[:2]))) if numeric else as_times(words[:2], "--times")
    if len(words) == 1:
        return ends
    days = number_in(words[2])
    try:
        interval = words[2] if days is None else f"{days}D"
        step: Any = days if numeric else pd.Timedelta(interval).to_timedelta64()
        steps = float((ends[1] - ends[0]) / step) if step else -1.0
    except ValueError:
        steps = -1.0
    if not 0 <= steps < _MOST_TIMES:
        raise KrigingError(f"--times {entry} has no end. Give a step, such as 1 or 6h, from START to STOP.")
    return ends[0] + step * np.arange(math.floor(steps + 1e-9) + 1)


def report_variogram(inputs: Inputs, lags: flags.Lags, fitting: flags.Fit, report: flags.Report) -> None:
    unused = given(lags, "azimuth", "dip", "tolerance", "bandwidth", "estimator") | given(fitting)
    unused.pop("shapes", None)
    refuse_unused(unused | given(inputs.formula, "secondary"), "with --space-time")
    if len(fitting.shapes or ()) > 1 or not set(fitting.shapes or ()) <= set(FAMILIES):
        raise KrigingError(f"With --space-time, --shapes takes one of {', '.join(FAMILIES)}.")
    options: dict[str, Any] = {"transform": None} | given(inputs.formula, "trend", "transform")
    family = fitting.shapes[0] if fitting.shapes else None
    samples = inputs.samples()
    kriging = gk.SpaceTimeKriging(samples, family, drift=inputs.drift, **options)

    lists = {name: numbers_in(text, name) for name, text in given(lags, "bins", "time_lags").items()}
    empirical = gk.space_time_variogram(samples, **given(lags) | lists, drift=inputs.drift, **options)
    table = empirical["semivariance"].swap_dims(lag="upper").to_pandas().T
    rows = empirical.to_dataframe().reset_index()
    rows = rows[rows["pairs"] > 0]
    reasons = kriging.fitted.model.reasons
    records, model = rows.to_dict("records"), str(kriging.model)
    fields = {"empirical": records, "candidates": None, "model": model, "reasons": reasons}
    table_text = table.to_string(float_format="{:.5g}".format)
    json_lines.report("variogram", fields, f"{table_text}\n\n{reasons}\n\nModel: {model}")
    write_reports(report, rows, lambda: gk.plot.variogram(empirical, kriging.model), kriging.model.save)

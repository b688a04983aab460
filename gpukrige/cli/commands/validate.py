"""`gpukrige validate`."""

import numpy as np

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.arguments.inputs import Inputs
from gpukrige.cli.arguments.methods import method_of
from gpukrige.cli.arguments.values import refuse_unused
from gpukrige.cli.flags import given
from gpukrige.cli.output import json_lines
from gpukrige.cli.output.choices import save_choices
from gpukrige.cli.output.reports import check_report, write_reports
from gpukrige.fitting.scores import SCORES
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.space.sources import PICTURE_SUFFIXES


def run(
    path: str,
    columns: flags.Columns,
    table: flags.TableFormat,
    formula: flags.Formula,
    model: flags.ModelChoice,
    search: flags.Neighbors,
    variant: flags.MethodChoice,
    folds: flags.Folds,
    report: flags.Report,
) -> None:
    check_report(report.output, (".csv",), overwrite=report.overwrite)
    check_report(report.plot, PICTURE_SUFFIXES, overwrite=report.overwrite)
    check_report(variant.save_choices, (".json",), overwrite=report.overwrite)
    inputs = Inputs(path, columns, table, formula, tuple(variant.strata or ()))
    if not formula.space_time:
        refuse_unused(given(folds, "by", "span"), "without --space-time")
    samples = inputs.samples()
    options = given(folds)
    if folds.test is not None:
        options["test"] = inputs.test_set(folds.test, samples)
    method = method_of(inputs, samples, model, search, variant)
    save_choices(method, variant.save_choices)
    result = method.cross_validate(**options)
    scores = {name: float(result[name]) for name in SCORES}
    json_lines.emit("validation", scores)
    for name, meaning in SCORES.items():
        if not np.isnan(scores[name]):
            json_lines.show(f"{name:9}{scores[name]:12.6g}  {meaning}")
    per_sample = result.drop_vars([*SCORES, GRID_MAPPING], errors="ignore")
    rows = report.output and per_sample.to_dataframe().dropna(subset="observed").reset_index()
    write_reports(report, rows, lambda: gk.plot.validation(result))

"""`gpukrige variogram`."""

from functools import partial
from typing import Any

import gpukrige as gk
from gpukrige.cli import flags
from gpukrige.cli.arguments import space_time
from gpukrige.cli.arguments.inputs import Inputs
from gpukrige.cli.arguments.methods import variables_of
from gpukrige.cli.arguments.values import numbers_in, pairs, refuse_unused
from gpukrige.cli.flags import given
from gpukrige.cli.output import json_lines
from gpukrige.cli.output.reports import check_report, write_reports
from gpukrige.engine.devices import Device
from gpukrige.errors import KrigingError
from gpukrige.fitting.coregionalization import choose_coregionalization
from gpukrige.fitting.fit import with_transforms
from gpukrige.fitting.options import Options
from gpukrige.methods.variables import posed
from gpukrige.model.model import Model
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import PICTURE_SUFFIXES
from gpukrige.variogram.model.file import save_model


def run(
    path: str,
    columns: flags.Columns,
    table: flags.TableFormat,
    formula: flags.Formula,
    lags: flags.Lags,
    fitting: flags.Fit,
    report: flags.Report,
) -> None:
    check_report(report.output, (".json", ".csv"), overwrite=report.overwrite)
    check_report(report.plot, PICTURE_SUFFIXES, overwrite=report.overwrite)
    inputs = Inputs(path, columns, table, formula)
    if formula.space_time:
        space_time.report_variogram(inputs, lags, fitting, report)
        return
    refuse_unused(given(lags, "time_lags"), "without --space-time")
    options = _fit_options(fitting)
    rows = None
    fields: dict[str, object] = {"empirical": None, "candidates": None, "model": None, "reasons": None}
    if formula.secondary:
        wants_table = (report.output or "").lower().endswith(".csv")
        unused = given(lags) | (given(report, "output", "plot") if wants_table else given(report, "plot"))
        refuse_unused(unused, "for several variables, which are fitted by likelihood and saved as .json")
        variables, model = _as_cokriged(inputs)
        fit = gk.fit_variogram(variables, **options, trend=formula.trend or 0, drift=list(inputs.drift))
    else:
        samples = inputs.samples()
        scale: dict[str, Any] = given(formula, "trend", "transform") | {"drift": inputs.drift}
        lists = {name: numbers_in(text, name) for name, text in given(lags, "bins", "azimuth").items()}
        empirical = gk.empirical_variogram(samples, **given(lags) | lists, **scale)
        rows = empirical.to_dataframe().reset_index()
        fields["empirical"] = rows.to_dict("records")
        json_lines.show(rows.to_string(index=False, float_format="{:.6g}".format) + "\n")
        # Whoever shapes the bins means the model to be fitted to them.
        if fitting.method != "reml" and (fitting.method or given(lags)):
            fit = gk.fit_variogram(empirical, samples=samples, drift=inputs.drift, **options)
        else:
            fit = gk.fit_variogram(samples, **options, **scale)
    candidates = fit.table(cross_validate=fitting.cross_validate)
    fields["candidates"] = candidates.reset_index().to_dict("records")
    json_lines.show(candidates.to_string(float_format="{:.5g}".format) + "\n")
    fitted = fit.variogram
    if formula.secondary and not given(fitting, "shapes", "anisotropy", "fixed", "bounds"):
        choice = choose_coregionalization(list(variables.values()), model, Device())
        fields["reasons"] = choice.verdict
        json_lines.show(choice.verdict + "\n")
        fitted = choice.model.variograms.as_given
    if isinstance(fitted, dict):
        entries = [f"{', '.join(pair)}: {each}" for pair, each in fitted.items()]
        json_lines.report("variogram", fields | {"model": "; ".join(entries)}, "\n".join(entries))
    else:
        json_lines.report("variogram", fields | {"model": str(fitted)}, f"Model: {fitted}")
    write_reports(
        report, rows, lambda: gk.plot.variogram(empirical, fit.variogram), partial(save_model, fitted)
    )


def _as_cokriged(inputs: Inputs) -> tuple[dict[str, Samples], Model]:
    """The variables as `krige` would see them with the same flags, and their model without variograms."""
    variables, formula = variables_of(inputs, inputs.samples()), inputs.formula
    data, model, names = posed(variables, None, inputs.drift, None, formula.trend or 0, formula.transform)
    model, _ = with_transforms(data.variables, model, Options(model, transforms=names))
    return dict(zip(model.variables, model.on_kriged_scale(data.variables), strict=True)), model


def _fit_options(fitting: flags.Fit) -> dict[str, Any]:
    options = given(fitting, "shapes", "method", "anisotropy")
    fixed = pairs(fitting.fixed, "fixed")
    options["fixed"] = {name: numbers_in(text, "fixed") for name, text in fixed.items()}
    options["bounds"] = {}
    for name, text in pairs(fitting.bounds, "bounds").items():
        if text.count(":") != 1:
            raise KrigingError("--bounds takes NAME=LOW:HIGH, where either end may be left out.")
        options["bounds"][name] = tuple(numbers_in(end or None, "bounds") for end in text.split(":"))
    return options

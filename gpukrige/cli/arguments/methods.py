"""The method that the flags describe."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import gpukrige as gk
from gpukrige.checks import one_of
from gpukrige.cli import flags
from gpukrige.cli.arguments.inputs import Inputs
from gpukrige.cli.arguments.values import number_in, numbers_in, refuse_unused
from gpukrige.cli.flags import given
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, notice, require
from gpukrige.fitting.stored import OtherChoicesError
from gpukrige.lazy.job import MODEL
from gpukrige.methods.arguments import Settings
from gpukrige.methods.baseline import BaselineName
from gpukrige.methods.method import Method
from gpukrige.model.model import BASELINES
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import split_path
from gpukrige.variogram.space_time.model import names_a_part

_REGRESSORS = ("random-forest", "gradient-boosting")
_LEAF = 5  # samples; with fewer, a forest's drift is noisy from cell to cell
_KEYED = re.compile(r"\s*([^:]+?)\s*:(?![\\/])\s*(.+)", re.DOTALL)


def method_of(
    inputs: Inputs,
    samples: Samples,
    model: flags.ModelChoice,
    search: flags.Neighbors,
    variant: flags.MethodChoice,
    begun: Settings | None = None,
) -> Method:
    """`begun` holds the settings of the store that the job goes on with, if any."""
    choices = begun if begun is not None and MODEL in begun else None
    try:
        method = _method(inputs, samples, model, _neighborhood(search), variant, choices)
    except OtherChoicesError as error:
        if choices is None:
            raise
        raise KrigingError(
            f"The store holds another job. {error} To go on with it, give the first job's data and flags."
        ) from error
    notice(f"Method: {method.fitted.summary[0]}")
    return method


def _method(
    inputs: Inputs,
    samples: Samples,
    model: flags.ModelChoice,
    neighborhood: Neighborhood | None,
    variant: flags.MethodChoice,
    choices: Settings | None,
) -> Method:
    formula = inputs.formula
    if formula.space_time:
        unused = given(variant) | given(model, "decluster") | given(formula, "secondary")
        unused = {name: each for name, each in unused.items() if name not in ("strata", "barriers", "plain")}
        refuse_unused(unused | given(inputs.columns, "categorical"), "with --space-time")
        scale: dict[str, Any] = {"transform": None} if variant.plain else {}
        return gk.SpaceTimeKriging(
            samples,
            "; ".join(model.model or ()) or None,
            neighborhood=neighborhood,
            mean=numbers_in(" ".join(model.mean), "mean") if model.mean else None,
            drift=inputs.drift,
            strata=inputs.strata_map,
            barriers=variant.barriers,
            choices=choices,
            **scale | given(formula, "trend", "transform"),
            **given(model, "device", "arithmetic", "local"),
        )
    if any(map(names_a_part, model.model or ())) and samples.strata is None and not inputs.strata:
        raise KrigingError("That --model is one of space and time. Add --space-time.")
    if one_of(variant.method, ["kriging", "disjunctive", *BASELINES], "--method") != "disjunctive":
        refuse_unused(given(variant, "terms"), "without --method disjunctive")
    if variant.method in BASELINES:
        unused = given(model) | given(formula, "drift", "transform", "secondary")
        unused |= given(variant, "thresholds", "regressor", "plain", "choices", "save_choices")
        if inputs.strata_map:
            unused["strata"] = True
        refuse_unused(unused, "with a baseline")
        name = cast(BaselineName, variant.method)
        rules: dict[str, Any] = given(variant, "power", "barriers") | {
            "trend": formula.trend,
            "neighborhood": neighborhood,
        }
        return gk.Baseline(samples, name, **rules)

    refuse_unused(given(variant, "power"), "with kriging")
    options: dict[str, Any] = {
        "variogram": models_of(model.model),
        "mean": _entries(
            model.mean, "mean", lambda text: text if number_in(text) is None else number_in(text)
        ),
        "trend": formula.trend or 0,
        "strata": inputs.strata_map,
        "neighborhood": neighborhood,
        "choices": choices,
        "barriers": variant.barriers,
        **given(model, "device", "arithmetic"),
    }
    of_one_variable = given(model, "decluster")
    of_one_variable |= given(variant, "regressor", "classes", "choices", "save_choices")
    if variant.method == "disjunctive":
        unused = given(formula) | given(model, "mean", "local", "arithmetic")
        unused |= given(inputs.columns, "categorical")
        unused |= given(variant, "strata", "thresholds", "regressor", "plain")
        unused |= given(variant, "choices", "save_choices")
        refuse_unused(unused, "in disjunctive kriging")
        options = {name: options[name] for name in ("variogram", "neighborhood", "choices", "barriers")}
        options |= given(model, "device") | given(variant, "terms")
        return gk.DisjunctiveKriging(samples, decluster=_decluster(model), **options)
    if formula.secondary:
        unused = given(variant, "thresholds") | of_one_variable
        refuse_unused(unused | given(inputs.columns, "categorical"), "in cokriging")
        variables = variables_of(inputs, samples)
        return gk.Cokriging(
            variables, drift=inputs.drift, transform=formula.transform, local=model.local, **options
        )
    if variant.thresholds is not None or inputs.columns.categorical:
        refuse_unused(
            given(formula, "transform") | given(model, "local") | of_one_variable, "in indicator kriging"
        )
        thresholds = numbers_in(variant.thresholds, "thresholds")
        return gk.IndicatorKriging(samples, thresholds, drift=inputs.drift, **options)
    return _kriging(samples, inputs, model, variant, options)


def _kriging(
    samples: Samples,
    inputs: Inputs,
    model: flags.ModelChoice,
    variant: flags.MethodChoice,
    options: Mapping[str, Any],
) -> Method:
    """Kriging of one variable. It is automatic where it can be."""
    stated = given(model, "model", "mean", "decluster") | given(inputs.formula, "transform")
    if stated or variant.plain or model.local or variant.regressor is not None:
        refuse_unused(
            given(variant, "keep_suspects"), "outside the automatic map, which alone leaves any out"
        )
    if variant.regressor is None and (stated or variant.plain or model.local):
        refuse_unused(given(variant, "classes"), "outside the automatic map and --regressor")
    classes = variant.classes and [name for name in variant.classes if name != "none"]
    if variant.plain:
        refuse_unused(given(model, "local") | given(variant, "choices", "save_choices"), "with --plain")
    if stated:
        refuse_unused(given(variant, "choices", "save_choices"), f"with --{next(iter(stated))}")
    if variant.regressor is not None:
        unused = given(model, "mean", "decluster") | given(variant, "choices", "save_choices")
        refuse_unused(unused, "with --regressor")
        if not inputs.drift:
            raise KrigingError("--regressor needs covariates. Give each as --drift COLUMN or NAME=RASTER.")
        return gk.RegressionKriging(
            samples,
            regressor_named(variant.regressor),
            inputs.drift,
            classes=classes,
            transform=inputs.formula.transform,
            local=False if variant.plain else model.local or None,
            **{name: value for name, value in options.items() if name != "mean"},
        )
    if not stated and not variant.plain and not model.local:
        shared = {name: value for name, value in options.items() if name not in ("variogram", "mean")}
        return gk.AutoKriging(
            samples,
            drift=inputs.drift,
            classes=classes,
            **shared | given(variant, "choices", "keep_suspects"),
        )

    refuse_unused(given(variant, "choices", "save_choices"), "with --local")
    return gk.Kriging(
        samples,
        drift=inputs.drift,
        transform=inputs.formula.transform,
        decluster=_decluster(model),
        local=model.local,
        **options,
    )


def _decluster(model: flags.ModelChoice) -> bool | float:
    size = True if model.decluster == "auto" else numbers_in(model.decluster, "decluster")
    return False if size is None else size


def variables_of(inputs: Inputs, samples: Samples) -> dict[str, Any]:
    name = samples.name or "value"
    others = inputs.secondaries()
    if name in others:
        raise KrigingError(
            f"{name!r} is both the value and a --secondary. Rename it, as in other=FILE:{name}."
        )
    return {name: samples} | others


def models_of(entries: Sequence[str] | None) -> Any:
    models = _entries(
        entries, "model", lambda text: Path(text) if "(" not in text and Path(text).is_file() else text
    )
    if isinstance(models, dict) and all("," in key for key in models):
        return {tuple(name.strip() for name in key.split(",")): model for key, model in models.items()}
    return models


def _entries(entries: Sequence[str] | None, name: str, convert: Callable[[str], Any]) -> Any:
    """One value, a list of them, or a dict from entries of the form `KEY: value`; `;` also separates them."""
    texts = []
    for entry in entries or ():
        pieces = [entry] if _is_file(entry) else entry.split(";")
        texts += [piece.strip() for piece in pieces]
    keyed = [None if _is_file(text) else _KEYED.fullmatch(text) for text in texts]
    if any(keyed):
        if not all(keyed):
            raise KrigingError(
                f"Some --{name} entries have a key and some have none. Give each as 'KEY: value'."
            )
        return {match[1]: convert(match[2]) for match in keyed if match}
    values = [convert(text) for text in texts]
    if not values:
        return None
    return values[0] if len(values) == 1 else values


def _is_file(text: str) -> bool:
    return len(text) < 250 and Path(split_path(text)[0]).exists()


def _neighborhood(search: flags.Neighbors) -> Neighborhood | None:
    rules = given(search)
    if not rules:
        return None
    if search.seamless and search.max_samples == "all":
        raise KrigingError("All samples have no seams, and need no patches. Leave out --seamless or 'all'.")
    if search.max_samples is not None:
        rules["max_samples"] = None if search.max_samples == "all" else number_in(search.max_samples)
        if rules["max_samples"] is None and search.max_samples != "all":
            raise KrigingError(f"--max-samples takes a whole number or 'all', not {search.max_samples!r}.")
    elif search.radius is None and search.max_per_sector is None and not search.seamless:
        raise KrigingError("These search flags need a limit. Give --max-samples, --radius or --seamless too.")
    return Neighborhood(**rules)


def regressor_named(name: str) -> Any:
    one_of(name, _REGRESSORS, "--regressor")
    ensemble = require("sklearn.ensemble", "sklearn", "--regressor")
    if name == "random-forest":
        return ensemble.RandomForestRegressor(min_samples_leaf=_LEAF)
    return ensemble.HistGradientBoostingRegressor()

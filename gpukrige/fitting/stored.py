"""Going on with a model that was fitted before.

Choices change between releases, and in their last digits between machines. What the options state is never
replaced, so a store of another job is still found out.
"""

from dataclasses import replace

from gpukrige.errors import KrigingError, notice
from gpukrige.fitting.options import Options
from gpukrige.model.model import Model
from gpukrige.model.transforms.catalog import parsed
from gpukrige.model.transforms.transform import Transform
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import stratum_codes
from gpukrige.variogram.space_time.records import Records


class OtherChoicesError(KrigingError):
    """Stored choices belong to another method, or to other layers or strata."""


def taken_from(stored: Model, model: Model, options: Options, samples: Samples) -> tuple[Model, Options]:
    """The model with whatever the options leave open and `stored` has, and the options that are then left."""
    if (stored.method, stored.variables, stored.period) != (model.method, model.variables, model.period):
        raise OtherChoicesError(
            f"The choices are those of {_subject(stored)}, not of {_subject(model)}. Make new ones."
        )
    notice("The stored choices are used, wherever the arguments leave them open.")
    # The automatic map leaves everything open, even whether there is a transform or a local model.
    wholly = options.chooses_transform and options.local and not model.has_variogram
    model = replace(model, origin=stored.origin, reasons=stored.reasons, total=stored.total)
    model = replace(model, screens=model.screens and stored.screens)
    if not model.has_variogram:
        _check_layers_and_strata(stored, model, samples)
        model = replace(model, variograms=stored.variograms, space_time=stored.space_time, sills=stored.sills)
        if (stored.mean.covariates, stored.mean.classes) != (model.mean.covariates, model.mean.classes):
            raise OtherChoicesError("The choices were made with other covariates. Make new ones.")
        model = replace(model, mean=replace(model.mean, effects=stored.mean.effects))

    transforms, names = list(model.transforms), list(options.transforms)
    for number, transform in enumerate(stored.transforms):
        is_a_link = samples.kind in ("exposure", "trials") and transform is not None
        if _is_named(transform, names[number]) or (wholly and transform is None) or is_a_link:
            transforms[number], names[number] = transform, None
    has_local = options.local and (wholly or stored.local is not None)
    left = replace(
        options,
        neighborhood=options.neighborhood or stored.neighborhood,
        transforms=tuple(names),
        decluster=options.decluster if names[0] == options.transforms[0] else False,
        local=options.local and not has_local,
    )
    if has_local and model.space_time is not None:
        model = replace(model, variograms=stored.variograms)
    return replace(model, transforms=tuple(transforms), local=stored.local if has_local else None), left


def _subject(model: Model) -> str:
    if model.period:
        return f"{model.method} of angles"
    return f"{model.method} of {', '.join(model.variables)}" if model.variables else model.method


def _is_named(transform: Transform | None, name: str | None) -> bool:
    if transform is None or name is None:
        return False
    family, power = parsed(name)
    return family == transform.record["name"] and power in (None, transform.record.get("power"))


def _check_layers_and_strata(stored: Model, model: Model, samples: Samples) -> None:
    strata = [None] if samples.strata is None else stratum_codes(samples.strata)[1]
    if stored.variograms.by == "stratum" and not set(strata) <= set(stored.variograms.keys):
        raise OtherChoicesError(
            f"The choices are for the strata {list(stored.variograms.keys)}. Make new ones."
        )
    layers = (2 if model.period else 1) * samples.layer_count
    layers = layers if stored.space_time is None else len(Records(samples).instants)
    layers = layers if model.indicators is None else len(model.indicators)
    counts = [len(stored.sills), len(stored.variograms.each) if stored.variograms.by == "layer" else 0]
    if other := next((count for count in counts if count not in (0, layers)), None):
        raise OtherChoicesError(f"The choices are for a stack of {other} layers. Make new ones.")

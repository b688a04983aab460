"""Making, in their order, whichever choices the user has left open."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpukrige.checks import Floats, positive, truth
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.methods.choosing.choices import Choices
from gpukrige.methods.choosing.scale import choose_scale
from gpukrige.methods.choosing.sills import layer_sills
from gpukrige.methods.local.model import Evidence, fit_local
from gpukrige.methods.local.trial import Spacing, Trial
from gpukrige.methods.models import Models, check_model
from gpukrige.methods.pipeline.neighborhoods import as_neighborhood, neighborhood_for
from gpukrige.methods.problem import Problem
from gpukrige.methods.uncertainty.catalog import AUTO, TABLES, fit_transform, parsed, values_of
from gpukrige.methods.uncertainty.declustering import cell_weights
from gpukrige.methods.uncertainty.transforms import Transform
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.fit.diagnosis import NO_STRUCTURE, outlier_warning

_BLUNDERS = 5  # more gross outliers than this are a tail, which an automatic transform takes care of


@dataclass(frozen=True)
class Wishes:
    """The arguments of `Kriging` that steer its choices."""

    variogram: object = None
    neighborhood: object = None
    transform: str | Transform | None = None
    decluster: bool | float = False
    local: bool = False


def choose(problem: Problem, wishes: Wishes) -> Choices:
    samples = problem.samples
    as_neighborhood(wishes.neighborhood)
    local = truth(wishes.local, "local")
    if local and samples.values is None:
        raise KrigingError("A layout without values has no errors for a local model. Leave out local.")
    given = None if wishes.variogram is None else Models.given(wishes.variogram, samples)
    for model in given.each if given else ():
        check_model(model, samples, simple=problem.means is not None)
    family = None
    if wishes.transform is not None and not isinstance(wishes.transform, Transform):
        family = parsed(wishes.transform)[0]
        values_of(samples)
    weights = declustering(problem.samples, wishes.decluster, has_table=family in TABLES)
    spacing = Spacing.of(problem.points) if local or family == AUTO else Spacing(0.0, 0.0)

    reasons = []
    with serial_blas():
        if family == AUTO:
            scale, reason = choose_scale(problem, given, spacing, local=local)
            transform: Transform | None = scale.transform
            working, models = scale.working, scale.models
            notice(f"Chose the transform: {scale.bend}")
            reasons.append(reason)
        else:
            wish = wishes.transform
            transform = fit_transform(wish, samples, weights) if isinstance(wish, str) else wish
            working = problem.on_scale(transform)
            models = given or working.chosen_models()

        sills = None
        if given is None:
            notice(f"Chose the variogram {models.text(4)}")
            _warn_of(models, problem, family)
            reasons.append(str(models.explanation))
            sills = layer_sills(working, models)
        if sills is not None:
            reasons.append(f"Each layer has its own sill: {sills.min():.3g} to {sills.max():.3g} times this.")

        fitted = None
        if local:
            trial = Trial.of(working, spacing.piece)
            fitted, reason = fit_local(Evidence(trial, spacing, working, models, transform, sills))
            reasons.append(reason)
    neighborhood = neighborhood_for(wishes.neighborhood, [samples])
    return Choices(models, neighborhood, transform, sills, fitted, "\n\n".join(reasons) or None)


def choose_again(problem: Problem, wishes: Wishes, recorded: Mapping[str, Any]) -> Choices:
    """The choices in the attributes of an unfinished store, wherever the wishes leave room for them.

    Choices change between versions, and in their last digits between machines. What the wishes state is
    never replaced, so a store of another job is still found out.
    """
    if not isinstance(recorded, Mapping) or not {"variogram", "neighborhood"} <= recorded.keys():
        raise KrigingError(
            "choices must be the settings of a store that kriging began. Give store_info(store).settings; "
            "a file of choices is for AutoKriging."
        )
    notice("The store's own choices are used, wherever the arguments leave them open.")
    stored = Choices.from_attrs(recorded, problem.samples)
    wanted = None if wishes.transform is None else parsed(wishes.transform)
    found = None if stored.transform is None else parsed(recorded["transform"])
    same = wanted and found and wanted[0] == found[0] and wanted[1] in (None, found[1])
    automatic = wishes.variogram is None and wanted == (AUTO, None) and wishes.local
    if same or (automatic and found is None):
        wishes = replace(wishes, transform=stored.transform, decluster=False)
    choices = choose(
        problem,
        replace(
            wishes,
            variogram=stored.models.models if wishes.variogram is None else wishes.variogram,
            neighborhood=wishes.neighborhood or stored.neighborhood,
            local=wishes.local and stored.local is None and not automatic,
        ),
    )
    sills = stored.sills if wishes.variogram is None else None
    return replace(choices, sills=sills, local=choices.local or (stored.local if wishes.local else None))


def declustering(samples: Samples, decluster: bool | float, *, has_table: bool) -> Floats | None:
    if decluster is False or decluster is np.False_:
        return None
    size = None if decluster is True or decluster is np.True_ else positive(decluster, "decluster")
    if not has_table:
        raise KrigingError(
            "Declustering weights the table of 'normal-score' or 'rank'. Give one of those transforms, or "
            "leave out decluster; kriging itself already gives a cluster little weight."
        )
    return cell_weights(samples.frame.place(samples.coords), size)


def _warn_of(models: Models, problem: Problem, family: str | None) -> None:
    """With an automatic transform, doubts that only a modeller could act on stay in the explanation."""
    for doubt in models.doubts:
        if family != AUTO or NO_STRUCTURE in doubt:
            warn(doubt)
    if models.outliers and (family != AUTO or len(models.outliers) <= _BLUNDERS):
        warn(outlier_warning(models.outliers, problem.samples, transformed=family is not None))

"""What a problem asks of a solver. A solver lists the ingredients that its kernels support."""

from enum import Enum

from gpukrige.engine.system import Query, System


class Ingredient(Enum):
    """Each value names the ingredient in a notice."""

    NEAREST = "a moving neighbourhood"
    PATCHES = "seamless patches"
    SECTORS = "sectors"
    GROUPS = "a limit for each group"
    FOLDS = "held-out samples"
    PATCH_FOLDS = "samples that are held out of patches"
    BLOCKS = "blocks"
    DRIFT = "a trend or drift"
    VARIABLES = "several variables"
    UNBOUNDED = "a model without a sill"
    POWER = "a power of a covariance"
    TIME = "space and time together"
    FOURTH_AXIS = "four axes"
    FURTHER_AXES = "covariates as axes of the covariance"
    DIVIDED_BRUTE_FORCE = "sectors or several variables on four axes"


def ingredients_of(system: System, query: Query) -> frozenset[Ingredient]:
    """Those of a problem that does not use all samples."""
    search = system.search
    divided = search is not None and (search.sectors > 1 or len(system.counts) > 1)
    timed = system.covariance.product.factors > 0 or (search is not None and search.shortlist > 0)
    present = {
        Ingredient.NEAREST: system.search is not None,
        Ingredient.PATCHES: system.patches is not None,
        Ingredient.SECTORS: system.search is not None and system.search.sectors > 1,
        Ingredient.GROUPS: system.groups is not None,
        Ingredient.FOLDS: query.folds is not None,
        Ingredient.PATCH_FOLDS: query.folds is not None and system.patches is not None,
        Ingredient.BLOCKS: query.nodes is not None,
        Ingredient.DRIFT: system.terms[:, 1:].any(),
        Ingredient.VARIABLES: len(system.counts) > 1,
        Ingredient.UNBOUNDED: system.covariance.headrooms.any(),
        Ingredient.POWER: system.covariance.power > 1,
        Ingredient.TIME: timed,
        Ingredient.FOURTH_AXIS: system.coords.shape[1] > 3,
        Ingredient.FURTHER_AXES: system.has_further_axes,
        Ingredient.DIVIDED_BRUTE_FORCE: system.needs_brute_force and divided,
    }
    return frozenset(ingredient for ingredient, used in present.items() if used)

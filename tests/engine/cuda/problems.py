"""Seeded systems and targets, and the comparison of two solvers' answers."""

from dataclasses import replace

import numpy as np

import gpukrige as gk
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cuda import gpus
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.patches.patches import Patches
from gpukrige.engine.search.rules import Search
from gpukrige.engine.system import Query, System, drift_terms
from gpukrige.space.frame import Frame, GridWindow
from gpukrige.space.trend import monomials
from gpukrige.variogram.model.model import SHAPES

MODEL = "0.1 Nug(0) + 0.9 Sph(60)"


def system_of(
    model=MODEL,
    *,
    counts=(300,),
    ndim=2,
    coords=None,
    degree=0,
    columns=1,
    external=0,
    noise=0.0,
    folds=None,
    **rules,
):
    """Samples in a box of side 100 about the origin. Further variables correlate with the first."""
    random = np.random.default_rng(1)
    counts = np.array(counts if coords is None else [len(coords)])
    coords = random.uniform(-50, 50, (counts.sum(), ndim)) if coords is None else coords
    (size, ndim), variables = coords.shape, range(len(counts))
    model = gk.Variogram.parse(model) if isinstance(model, str) else model
    models = [[model * (1 + i if i == j else 0.6) for j in variables] for i in variables]
    neighborhood, covariance = gk.Neighborhood(**rules), Covariance.of(models, ndim, 1e-10)
    system = System(
        coords=coords,
        variable=np.repeat(variables, counts),
        values=random.normal(size=(size, columns)),
        mean=np.arange(columns) + 2.0,
        covariance=covariance,
        terms=drift_terms([] if degree is None else monomials(degree, ndim), ndim, len(counts), external),
        external=random.normal(size=(size, external)),
        diagonal=noise * random.random(size),
        search=None,
        folds=None if folds is None else random.integers(folds, size=size),
    )
    if rules.get("seamless"):
        return replace(
            system, patches=Patches.of(neighborhood, coords, counts, ndim, covariance, system.diagonal)
        )
    return replace(system, search=Search.of(neighborhood, counts, ndim))


def targets_for(system, *, side=12, spacing=0.4, scattered=40, masked=0.0, nodes=None):
    """A fine grid, whose cells share factorisations; then points inside, outside and on the samples."""
    random = np.random.default_rng(2)
    ndim = system.coords.shape[1]
    grid = np.zeros((ndim, side * side))
    grid[:2] = spacing * np.indices((side, side)).reshape(2, -1)[:ndim] - 47
    coords = np.hstack([grid, random.uniform(-60, 60, (ndim, scattered)), system.coords[:3].T])
    count = coords.shape[1]
    return Query(
        coords,
        external=random.normal(size=(system.external.shape[1], count)),
        nodes=nodes and random.uniform(-2, 2, (1 if nodes == "shared" else count, 5, ndim)),
        folds=None if system.folds is None else random.choice(system.folds, count),
        active=random.random(count) >= masked if masked else None,
    )


def grid_of(step, shape, corner=0.0):
    """A grid as the methods give it, by its axes."""
    centres = tuple(corner + step * np.arange(size) for size in shape)
    frame = Frame(np.zeros(len(shape)), None, 1e-10)
    grid = GridWindow(frame, tuple(range(len(shape)))[::-1], (step,) * len(shape), centres)
    return Query(grid, lattice=shape, grid=grid)


def on_a_card(work):
    """Call one of the engine's inner functions, which run on a card's own threads."""
    return gpus.cuda_solver("float64").run(work)


def forget_cards():
    """The next use of a GPU is the first, on new threads."""
    gpus.cards.cache_clear()
    gpus._solver.cache_clear()


def every_shape():
    """One structure of each continuous shape."""
    extras = {"Matern": {"smoothness": 1.3}, "Stable": {"exponent": 1.4}, "Power": {"exponent": 1.5}}
    return [
        shape(
            psill=0.9 if shape.bounded else 0.01,
            **({"scale": 25} if shape.has_scale else {}),
            **extras.get(name, {}),
        )
        for name, shape in SHAPES.items()
        if shape.continuous
    ]


def answer(system, targets, device="cuda", arithmetic="float64", **options):
    """Solved from scratch: a factor that another device left on the system would hide this one's."""
    return Kriger(system.variant(), Device(device, arithmetic)).solve(
        replace(targets, **{"lagrange": True} | options)
    )


def assert_agrees(system, targets, *, tolerance=1e-9, arithmetic="float64", **options):
    """Check the CUDA solver against the reference solver, and return its solution."""
    ours = answer(system, targets, "cuda", arithmetic, **options)
    theirs = answer(system, targets, "numpy", **options)
    np.testing.assert_array_equal(ours.status, theirs.status)
    for name in ("prediction", "variance", "lagrange"):
        if getattr(theirs, name) is None:
            assert getattr(ours, name) is None
        else:
            np.testing.assert_allclose(
                getattr(ours, name), getattr(theirs, name), rtol=tolerance, atol=tolerance, err_msg=name
            )
    return ours

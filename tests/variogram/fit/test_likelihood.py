import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize

import gpukrige as gk
from gpukrige.variogram.empirical.observations import observe_together
from gpukrige.variogram.fit import likelihood, optimizer
from gpukrige.variogram.fit.constraints import AXES, read_shapes
from gpukrige.variogram.fit.family import Family
from gpukrige.variogram.fit.groups import Groups
from gpukrige.variogram.fit.vecchia import conditional_groups
from tests.variogram.fields import (
    gaussian_field,
    lags_between,
    restricted_log_likelihood,
    scattered,
    turn_between,
)

parse = gk.Variogram.parse


def direct(model, samples, design):
    noise = np.zeros(len(samples)) if samples.error_variance is None else samples.error_variance
    covariance = np.diag(noise) - model.at_lags(lags_between(samples.coords))
    return restricted_log_likelihood(covariance, design, samples.values)


@pytest.mark.parametrize("shape", ["Exp", "Pow"])
def test_the_fit_maximises_the_restricted_likelihood(shape):
    coords = scattered(80)
    noise = np.random.default_rng(1).uniform(0, 0.1, 80)
    values = gaussian_field(coords, parse("0.3 Nug(0) + 1 Exp(12)"), 2) + 3 * coords[:, 0]
    samples, design = gk.Samples(coords, values, error_variance=noise), np.column_stack([np.ones(80), coords])
    fit = gk.fit_variogram(samples, shape, trend=1, anisotropy=False, fixed={"nugget": 0.2})
    reached = direct(fit.variogram, samples, design)
    assert_allclose(fit.table()["log_likelihood"][1], reached, atol=1e-3)

    def loss(logs):
        return -direct(
            parse("0.2 Nug(0) + {} {}({})".format(*np.insert(np.exp(logs).astype(str), 1, shape))),
            samples,
            design,
        )

    assert (
        reached > -minimize(loss, [-1, -1], bounds=[(-5, 3), (-3, 4 if shape == "Exp" else 0.6)]).fun - 1e-3
    )


@pytest.mark.parametrize(
    ("shapes", "count", "variables"), [("Mat + Pow", 40, 1), ("Sph", 400, 1), ("Exc", 30, 3)]
)
def test_the_gradient_is_that_of_the_deviance(shapes, count, variables):
    random = np.random.default_rng(0)
    values = random.normal(size=(variables, count, 3))
    values[:, :5, 0] = np.nan
    data = observe_together(
        [gk.Samples(scattered(count, 3, k // 2), v) for k, v in enumerate(values)], trend=1
    )
    objective = likelihood.Likelihood(data, 40_000)
    family = Family(read_shapes(shapes)[0], AXES, objective.summary, {})
    point = family.encode({}) - random.uniform(0.05, 0.3, len(family.free))
    steps = 1e-4 * np.eye(len(point))
    changes = [
        objective.score(family, point + h).value - objective.score(family, point - h).value for h in steps
    ]
    assert_allclose(
        objective.score(family, point).slopes()[0], np.divide(changes, 2e-4), rtol=1e-3, atol=2e-3
    )


@pytest.mark.parametrize(
    ("shapes", "ndim", "trend"),
    [("Exp", 1, 0), ("Sph", 2, 1), ("Mat(1.5) + Exp", 2, 0), ("Gau + Cub", 3, 1), ("Bes + Hol", 2, 0)],
)
def test_the_kernels_score_as_the_array_code_does(monkeypatch, shapes, ndim, trend):
    random = np.random.default_rng(0)
    coords, noise = scattered(1100, ndim), random.uniform(0, 0.1, 1100)
    samples = gk.Samples(coords, random.normal(size=(1100, 2)), error_variance=noise)
    data = observe_together([samples], trend=trend)
    objective = likelihood.Likelihood(data, 40_000)
    family = Family(read_shapes(shapes)[0], AXES[: [0, 2, 5][ndim - 1]], objective.summary, {})
    point = family.encode({}) - random.uniform(0.05, 0.3, len(family.free))
    monkeypatch.setattr(likelihood, "MOST_WITHOUT_KERNELS", 1100)
    expected = likelihood.Likelihood(data, 40_000).score(family, point)
    monkeypatch.setattr(Groups, "_members", None)
    found = objective.score(family, point)
    assert_allclose(found[:1] + found[2:], expected[:1] + expected[2:], rtol=1e-11)
    for ours, theirs in zip(found.slopes(), expected.slopes(), strict=True):
        assert_allclose(ours, theirs, rtol=0, atol=1e-7 * np.abs(theirs).max())


def test_a_parameter_that_is_far_stiffer_than_its_information_says_does_not_stall_the_others():
    def objective(point):
        x, y = point
        value = 1e3 * np.hypot(x - 0.3, 0.01) + (y - 8) ** 2
        gradient = np.array([1e3 * (x - 0.3) / np.hypot(x - 0.3, 0.01), 2 * (y - 8)])
        return optimizer.Score(value, lambda: (gradient, 2 * np.eye(2)), 1.0, value)

    point, _ = optimizer.minimize(objective, np.array([1.0, 0.0]), np.full(2, -20.0), np.full(2, 20.0), 1e-4)
    assert_allclose(point, [0.3, 8], atol=0.05)


def test_vecchia_is_close_to_the_exact_fit(monkeypatch):
    coords = scattered(500)
    samples = gk.Samples(coords, gaussian_field(coords, parse("0.2 Nug(0) + 1 Exp(8)"), 0))
    approximate = gk.fit_variogram(samples, "Exp", anisotropy=False)
    monkeypatch.setattr(likelihood, "MAX_EXACT", 500)
    exact = gk.fit_variogram(samples, "Exp", anisotropy=False)
    assert "Vecchia" in approximate.explanation
    assert "exact" in exact.explanation
    assert (
        0
        <= np.subtract(*(direct(fit.variogram, samples, np.ones((500, 1))) for fit in (exact, approximate)))
        < 0.2
    )


def test_a_sample_is_explained_once_and_given_only_what_is_explained_before():
    seen = set()
    for given, explained in conditional_groups(scattered(700), np.arange(700) % 5 // 4, 1000):
        assert set(given) <= seen
        assert not seen & set(explained)
        seen |= set(explained)
    assert len(seen) == 700


def test_a_tilted_anisotropy_is_recovered():
    coords, truth = scattered(200, 3), parse("0.1 Nug(0) + 1 Exp(30, 30, 25, 15, 0.5, 0.2)")
    model = gk.fit_variogram(gk.Samples(coords, gaussian_field(coords, truth, 0, layers=40)), "Exp").variogram
    lags = np.random.default_rng(0).normal(scale=8, size=(50, 3))
    assert_allclose(model.at_lags(lags), truth.at_lags(lags), rtol=0.1)


def test_smoothness_and_anisotropy_are_recovered_from_a_stack_with_gaps():
    coords = scattered(90)
    values = gaussian_field(
        coords, parse("0.05 Nug(0) + 1 Mat(12, 1.5, 30, 0.25)"), 0, layers=120
    ) + np.arange(120)
    values[:20, ::2], values[:, 7], values[:, 8] = np.nan, 0.0, np.nan
    model = gk.fit_variogram(gk.Samples(coords, values), "Mat").variogram
    part = model.structures[1]
    assert turn_between(part.azimuth, 30) < 2
    assert_allclose([model.nugget, part.psill, part.ratio, part.smoothness], [0.05, 1, 0.25, 1.5], rtol=0.2)


def test_known_noise_stays_out_of_the_nugget():
    coords = scattered(200)
    values = gaussian_field(coords, parse("0.6 Nug(0) + 1 Sph(40)"), 0, layers=30)
    for method in ("reml", "wls"):
        fit = gk.fit_variogram(
            gk.Samples(coords, values, error_variance=0.5), "Sph", method=method, anisotropy=False
        )
        assert_allclose(fit.variogram.nugget, 0.1, atol=0.05)


def test_a_coregionalization_is_recovered_and_valid(tmp_path):
    coords = scattered(120)
    shared, own, noise, other = (
        gaussian_field(coords, parse(text), seed, layers=25)
        for seed, text in enumerate(["1 Exp(10)", "1 Exp(10)", "0.2 Nug(0)", "0.2 Nug(0)"])
    )
    a, b = (
        gk.Samples(coords[:70], (shared + noise)[:70]),
        gk.Samples(coords[40:], 100 * (0.6 * own - 0.8 * shared + other)[40:]),
    )
    fit = gk.fit_variogram({"a": a, "b": b}, "Exp", anisotropy=False)
    nuggets, psills = np.array(
        [[part.psill for part in model.structures] for model in fit.variogram.values()]
    ).T
    assert list(fit.variogram) == [("a", "a"), ("a", "b"), ("b", "b")]
    assert_allclose(psills, [1, -80, 10_000], rtol=0.15)
    assert_allclose(nuggets / [1, 100, 10_000], [0.2, 0, 0.2], atol=0.06)

    blocks = [
        [
            -fit.variogram[min(p, q), max(p, q)].at_lags(s.coords[:, None] - t.coords)
            for q, t in (("a", a), ("b", b))
        ]
        for p, s in (("a", a), ("b", b))
    ]
    design = block_diag(np.ones((70, 1)), np.ones((80, 1)))
    layers = np.vstack([a.values, b.values]).T
    expected = sum(restricted_log_likelihood(np.block(blocks), design, layer) for layer in layers)
    assert_allclose(fit.table()["log_likelihood"][1], expected, atol=1e-3)
    fit.save(tmp_path / "model.json")
    gk.Cokriging({"a": a, "b": b}, tmp_path / "model.json")


@pytest.mark.parametrize(("share", "structures"), [(1e-18, 1), (1e-16, 1), (1e-9, 2)])
def test_what_rounding_leaves_of_a_nugget_is_none(share, structures):
    values = 100 * np.random.default_rng(0).normal(size=30)
    data = observe_together([gk.Samples(scattered(30, 2, 0), values)], trend=0)
    family = Family(read_shapes("spherical")[0], (), likelihood.Likelihood(data, 40_000).summary, {})
    point = family.encode({})
    point[0] = share
    assert len(family.model(point).structures) == structures

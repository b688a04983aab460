"""The laws of seamless kriging, on every device."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpukrige as gk
from gpukrige.engine.patches.overlap import NARROW, WIDE, overlap_of
from gpukrige.engine.patches.picker import Picker
from tests.engine.layouts import LAYOUTS, among, survey
from tests.truth import (
    MODEL,
    SHAPES,
    assert_matches,
    centres,
    gamma,
    krige,
    monomials,
    pair,
    scattered,
    statuses,
)

ALL = gk.Neighborhood()


def seamless(samples, model=MODEL, size=24, device="auto", rules=None, **options):
    """Small patches by default, so that a few hundred samples make many."""
    patches = gk.Neighborhood(max_samples=size, seamless=True, **rules or {})
    return gk.Kriging(samples, model, neighborhood=patches, device=device, **options)


def distance(result, exact):
    """The RMS distance from the exact prediction, in its standard errors."""
    return np.sqrt(np.mean((result[0] - exact[0]) ** 2 / exact[1]))


def test_patches_are_far_closer_to_all_samples_than_the_nearest_32(device):
    ratios = {}
    for name in LAYOUTS:
        samples, model = survey(name, 8)
        targets = among(samples, 60)
        exact, nearest, blend = (
            pair(gk.Kriging(samples, model, neighborhood=rules, device=where).predict(targets))
            for rules, where in ((ALL, "numpy"), (gk.Neighborhood(32), "numpy"), (None, device))
        )
        ratios[name] = distance(blend, exact) / distance(nearest, exact)
        assert (blend[1] >= exact[1] * (1 - 1e-9)).all()
        assert np.mean(blend[1] / exact[1]) < 1.02
    assert max(ratios.values()) < 0.5, ratios
    assert np.mean(list(ratios.values())) < 0.25, ratios


@pytest.mark.parametrize("name", ["clusters", "lines", "drill holes"])
def test_a_transect_has_no_jump_and_no_crease(name):
    samples, model = survey(name)
    low, high = samples.coords.min(axis=0), samples.coords.max(axis=0)
    transect = np.linspace(low - 20, high + 17, 100_000)
    exact = np.array(pair(gk.Kriging(samples, model, neighborhood=ALL).predict(transect)))
    blend = np.array(pair(gk.Kriging(samples, model, device="cpu").predict(transect)))
    nearest = np.array(pair(gk.Kriging(samples, model, neighborhood=gk.Neighborhood(32)).predict(transect)))
    assert np.abs(np.diff(blend - exact)).max() < 1e-3 < np.abs(np.diff(nearest - exact)).max()
    # At a crease the slope would change by as much as its own size within one step.
    assert np.abs(np.diff(blend - exact, 2)).max() < 0.05 * np.abs(np.diff(blend - exact)).max()


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("trend", [0, 1, 2])
def test_the_weights_are_unbiased_and_the_variance_bounds_their_error(device, ndim, trend):
    (coords, values), targets = scattered(200, ndim), scattered(3, ndim, seed=1)[0]
    kriging = seamless(gk.Samples(coords, values), device=device, trend=trend)
    prediction, variance = pair(kriging.predict(targets))
    least = krige(coords, values, targets, trend=trend)[1]
    for number, target in enumerate(targets):
        weights = kriging.weights(target).values
        assert np.count_nonzero(weights) < len(coords)
        assert_allclose(weights @ values, prediction[number], atol=1e-9)
        assert_allclose(weights @ monomials(coords, trend), monomials(target[None], trend)[0], atol=1e-8)
        error = 2 * weights @ gamma()(coords - target) - weights @ gamma()(coords[:, None] - coords) @ weights
        assert least[number] - 1e-9 <= error <= variance[number] + 1e-9
        assert variance[number] < 1.2 * error


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_honours_the_samples_and_follows_all_samples(device, shape):
    (coords, values), targets = scattered(120), scattered(10, seed=1)[0]
    kriging = seamless(gk.Samples(coords, values), f"0.1 Nug(0) + 0.9 {shape}", 64, device)
    prediction, variance = pair(kriging.predict(np.vstack([coords[:20], targets])))
    assert_allclose(prediction[:20], values[:20], atol=1e-8)
    assert_allclose(variance[:20], 0, atol=1e-8)
    assert distance((prediction[20:],), krige(coords, values, targets, gamma(shape))) < 0.25


@pytest.mark.parametrize("options", [{}, {"trend": 2}, {"mean": 0.5}, {"block": (4, 2)}, {"noise": True}])
def test_a_patch_that_holds_every_sample_is_a_direct_solve(device, options):
    """The radius keeps this on the patches' own code."""
    (coords, values), targets = scattered(50), scattered(40, seed=1)[0]
    noise = np.linspace(0, 0.5, 50) if "noise" in options else None
    own = {name: options[name] for name in ("trend", "mean") if name in options}
    kriging = seamless(
        gk.Samples(coords, values, error_variance=noise), MODEL, 64, device, {"radius": 500}, **own
    )
    expected = options | ({"noise": noise} if "noise" in options else {}) | {"sill": float("mean" in options)}
    assert_matches(
        kriging.predict(targets, block=options.get("block")), krige(coords, values, targets, **expected)
    )


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_device_picks_the_same_samples(device, name):
    samples, model = survey(name)
    targets = np.vstack(
        [among(samples, 30), samples.coords[0] + 9, samples.coords[0] * (1 if samples.crs else 1e5)]
    )
    found, plain = (pair(seamless(samples, model, 32, where).predict(targets)) for where in (device, "numpy"))
    assert_allclose(found, plain, rtol=0, atol=1e-9)


def test_chunks_windows_and_points_give_the_same_map(device):
    kriging = seamless(gk.Samples(*scattered(300)), device=device)
    grid = gk.Grid((30, 30, 54, 50), 0.4)
    whole = kriging.predict(grid, chunks=-1).compute()
    assert_matches(kriging.predict(grid, chunks=(17, 23)), pair(whole), 1e-12)
    window = whole.isel(x=slice(11, 40), y=slice(5, 9))
    assert_matches(kriging.predict(window), pair(window), 1e-12)
    assert_matches(kriging.predict(centres(grid)), pair(whole), 1e-5)


def test_the_map_does_not_depend_on_order_origin_or_units(device):
    """On a lattice, where every distance is tied with others."""
    coords = np.mgrid[:16, :16].reshape(2, -1).T * 0.2
    coords = coords[np.hypot(*(coords - 1.4).T) > 0.7]
    values, targets = np.random.default_rng(0).normal(size=len(coords)), scattered(40)[0] / 30

    def kriged(order, shift, length, unit):
        samples = gk.Samples(coords[order] * length + shift, values[order] * unit)
        model = gk.Nugget(psill=0.1 * unit**2) + gk.Spherical(psill=unit**2, range=0.5 * length)
        prediction, variance = pair(seamless(samples, model, device=device).predict(targets * length + shift))
        return prediction / unit, variance / unit**2

    plain = kriged(slice(None), 0, 1, 1)
    assert_allclose(kriged(np.random.default_rng(1).permutation(len(coords)), 0, 1, 1), plain, atol=1e-9)
    assert_allclose(kriged(slice(None), [400_000, 5_750_000], 1, 1), plain, atol=1e-6)
    assert_allclose(kriged(slice(None), 0, 1e6, 1e-6), plain, atol=1e-9)


def test_a_rare_class_determines_its_drift_in_every_patch(device):
    (coords, _), targets = scattered(400), scattered(60, seed=1)[0]
    rare = 1.0 * (np.arange(400) == 123)
    kriging = seamless(
        gk.Samples(coords, 2 + 5 * rare, covariates={"rare": rare}), device=device, drift="rare"
    )
    at_targets = 1.0 * (np.arange(60) % 2)
    assert_allclose(
        pair(kriging.predict(targets, covariates={"rare": at_targets}))[0], 2 + 5 * at_targets, atol=1e-8
    )


@pytest.mark.parametrize(("name", "trend"), [("drill holes", 1), ("drill holes", 2), ("lines", 2)])
def test_a_trend_is_determined_between_holes_and_lines(device, name, trend):
    layout, model = survey(name)
    targets = among(layout, 40)
    coefficients = np.arange(1, 1 + monomials(targets, trend).shape[1])
    samples = gk.Samples(layout.coords, monomials(layout.coords, trend) @ coefficients)
    prediction = pair(seamless(samples, model, 32, device, trend=trend).predict(targets))[0]
    assert_allclose(prediction, monomials(targets, trend) @ coefficients, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::gpukrige.KrigingWarning")
def test_a_drift_that_no_samples_determine_is_flagged(device):
    along = np.linspace(0, 100, 200)
    kriging = seamless(gk.Samples(np.column_stack([along, 2 * along]), np.sin(along)), device=device, trend=1)
    result = kriging.predict(gk.Grid((0, 0, 8, 8), 0.125))
    assert set(statuses(result).ravel()) == {"singular"}
    assert np.isnan(pair(result)).all()


def test_only_unstable_patches_are_regularised_and_the_map_stays_continuous(device):
    coords = np.r_[np.arange(50.0), np.arange(300, 60_000, 300.0)]
    kriging = seamless(gk.Samples(coords, np.sin(coords / 150)), "1 Gau(100)", device=device)
    result = kriging.predict(np.linspace(0, 3000, 6001)).compute()
    assert set(statuses(result)) == {"regularised", "solved"}
    assert np.abs(result.prediction).max() < 1.5
    assert np.abs(np.diff(result.prediction)).max() < 0.01


@pytest.mark.parametrize("rules", [{}, {"min_samples": 4}, {"azimuth": 90, "ratio": 0.5}])
def test_a_radius_only_blanks_cells(device, rules):
    samples, model = survey("clusters")
    grid = gk.Grid((0, 0, 40, 40), 0.5)
    lags = (centres(grid)[:, None] - samples.coords) / [1, rules.get("ratio", 1)]
    enough = (np.linalg.norm(lags, axis=2) <= 9).sum(axis=1) >= rules.get("min_samples", 1)
    limited = seamless(samples, model, device=device, rules=rules | {"radius": 9}).predict(grid).compute()
    assert np.array_equal(statuses(limited).ravel(), np.where(enough, "solved", "too_few_samples"))
    free = pair(seamless(samples, model, device=device, rules=rules).predict(grid))
    assert_matches(limited, [np.where(enough, each.ravel(), np.nan) for each in free], 1e-12)


def test_the_globe_has_no_seam_at_the_date_line_or_the_poles(device):
    random = np.random.default_rng(0)
    coords = np.column_stack(
        [random.uniform(-180, 180, 300), np.degrees(np.arcsin(random.uniform(-1, 1, 300)))]
    )
    samples = gk.Samples(coords, np.cos(np.radians(coords)).prod(axis=1), crs="EPSG:4326")
    kriging = seamless(samples, "0.01 Nug(0) + 1 Exp(5000000)", device=device)
    found = np.array(
        pair(
            kriging.predict(
                [(180, 10), (-180, 10), (-179.999, 10), (0, 90), (77, 90), (200, -30), (-160, -30)]
            )
        )
    )
    assert_allclose(found[:, [0, 3, 5]], found[:, [1, 4, 6]], atol=1e-12)
    assert_allclose(found[:, 0], found[:, 2], atol=1e-4)
    assert_allclose(found[0, [0, 3]], [-np.cos(np.radians(10)), 0], atol=0.1)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_smallest_patches_still_honour_the_samples(device, size):
    coords, values = scattered(40)
    assert_allclose(
        pair(seamless(gk.Samples(coords, values), size=size, device=device).predict(coords))[0], values
    )


def test_a_tight_cluster_in_a_vast_survey(device):
    coords = np.vstack([scattered(100)[0] * 1e4, 5e5 + scattered(100, seed=1)[0] * 1e-4])
    values = scattered(200)[1]
    kriging = seamless(gk.Samples(coords, values), "0.1 Nug(0) + 1 Exp(1000)", device=device)
    assert_allclose(pair(kriging.predict(coords[::7]))[0], values[::7], atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"sectors": 4, "max_samples": 32}, "no sectors"), ({"seamless": "yes"}, "True or False")],
)
def test_what_patches_cannot_do_is_refused(options, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.Neighborhood(**{"seamless": True} | options)


def test_only_even_and_well_correlated_samples_get_the_narrow_overlap():
    def growth(coords, model=MODEL):
        system = gk.Kriging(gk.Samples(coords), model).fitted.predictor.subproblems[0].interpolator.system
        return overlap_of(Picker(), system).growth.tolist()

    even = scattered(4000)[0]
    assert growth(even) == [NARROW] * 2
    assert growth(even, "0.05 Nug(0) + 1 Mat(8, 1.5)") == [WIDE] * 2
    assert growth(even, "0.1 Nug(0) + 0.9 Sph(1)") == [WIDE] * 2
    assert growth(even[(even[:, 0] < 55) | (even[:, 1] < 45)]) == [WIDE] * 2
    assert growth(survey("lines")[0].coords) == [WIDE] * 2

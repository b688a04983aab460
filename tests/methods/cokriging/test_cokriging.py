import numpy as np
import pytest
import xarray as xr
from pyproj import Transformer

import gpukrige as gk
from tests.truth import assert_matches, bordered, centres, cokrige, gamma, krige, nearest, pair, scattered

GRID = gk.Grid((40, 40, 52, 48), 2)
BOTH = pytest.mark.parametrize("most", [None, 9], ids=["all", "nearest"])
NUGGETS = np.array([[0.1, -0.05, 0.0], [-0.05, 0.2, 0.0], [0.0, 0.0, 30.0]])
SILLS = np.array([[0.9, -0.6, 10.0], [-0.6, 0.8, -5.0], [10.0, -5.0, 400.0]])
DATA = [scattered(30), scattered(50, seed=1), scattered(20, seed=2)]
DATA[1][0][:10] = DATA[0][0][:10]


def models(count, shape="Sph(40)"):
    return {
        ("abc"[i], "abc"[j]): f"{NUGGETS[i, j]} Nug(0) + {SILLS[i, j]} {shape}"
        for j in range(count)
        for i in range(j + 1)
    }


def gammas(order, shape="Sph(40)"):
    return [[gamma(shape, NUGGETS[i, j], SILLS[i, j]) for j in order] for i in order]


def cokriging(count, device="auto", most=None, shape="Sph(40)", radius=None, **options):
    variables = {name: gk.Samples(*data) for name, data in zip("abc", DATA[:count], strict=False)}
    search = gk.Neighborhood(max_samples=most, radius=radius)
    return gk.Cokriging(variables, models(count, shape), neighborhood=search, device=device, **options)


@BOTH
@pytest.mark.parametrize(
    ("count", "trend", "shape"), [(2, 0, "Sph(40)"), (3, 1, "Sph(40)"), (2, 0, "Lin(0)")]
)
def test_against_a_direct_solve(device, most, count, trend, shape):
    result = cokriging(count, device, most, shape, trend=trend).predict(GRID)
    assert_matches(
        result, cokrige(DATA[:count], gammas(range(count), shape), centres(GRID), most=most, trend=trend)
    )


@BOTH
def test_simple_block_cokriging_of_the_second_variable(device, most):
    result = cokriging(2, device, most, primary="b", mean={"a": 1, "b": 2}).predict(GRID, block=(4, 6))
    options = {"means": [2, 1], "sills": (NUGGETS + SILLS)[1::-1, 1::-1], "block": (4, 6)}
    assert_matches(result, cokrige(DATA[1::-1], gammas([1, 0]), centres(GRID), most=most, **options))


def test_a_secondary_variable_may_be_out_of_reach(device):
    targets = DATA[0][0] + 1
    assert not all(len(nearest(DATA[2][0], target, radius=12)) for target in targets)
    assert_matches(
        cokriging(3, device, radius=12).predict(targets), cokrige(DATA, gammas(range(3)), targets, radius=12)
    )


@BOTH
def test_unrelated_variables_give_kriging_alone(device, most):
    variables = {"a": gk.Samples(*DATA[0]), "b": gk.Samples(*DATA[1])}
    unrelated = models(2) | {("a", "b"): "0 Sph(40)"}
    method = gk.Cokriging(variables, unrelated, neighborhood=gk.Neighborhood(max_samples=most), device=device)
    assert_matches(method.predict(GRID), krige(*DATA[0], centres(GRID), most=most))


@BOTH
def test_validation_holds_out_the_primary_alone(device, most):
    result = cokriging(2, device, most).cross_validate()
    coords, values = DATA[0]
    for i in (0, 17):
        rest = (np.delete(coords, i, 0), np.delete(values, i))
        assert_matches(
            result.isel(sample=[i]), cokrige([rest, DATA[1]], gammas([0, 1]), coords[[i]], most=most)
        )


def test_weights_sum_to_one_and_to_zero():
    weights = cokriging(2, most=9).weights((50, 50))
    assert [float(each.sum()) for each in weights.values()] == pytest.approx([1, 0])
    prediction = weights["a"].values @ DATA[0][1] + weights["b"].values @ DATA[1][1]
    assert prediction == pytest.approx(pair(cokriging(2, most=9).predict([[50, 50]]))[0][0])


def test_variables_in_different_crss():
    shift = np.array([500_000, 5_500_000])
    lonlat = np.column_stack(
        Transformer.from_crs(32632, 4326, always_xy=True).transform(*(DATA[2][0] + shift).T)
    )
    variables = {
        "a": gk.Samples(DATA[0][0] + shift, DATA[0][1], crs=32632),
        "c": gk.Samples(lonlat, DATA[2][1], crs=4326),
    }
    pairs = {pair: model for pair, model in models(3).items() if "b" not in pair}
    result = gk.Cokriging(variables, pairs, neighborhood=gk.Neighborhood()).predict(centres(GRID) + shift)
    assert_matches(result, cokrige([DATA[0], DATA[2]], gammas([0, 2]), centres(GRID)), 1e-8)


def test_a_stack_with_gaps():
    coords, values = DATA[0]
    stack = np.column_stack([values, np.where(np.arange(30) % 3, values**2, np.nan)])
    result = gk.Cokriging(
        {"a": gk.Samples(coords, stack), "b": gk.Samples(*DATA[1])}, models(2), neighborhood=gk.Neighborhood()
    )
    kept = ~np.isnan(stack[:, 1])
    expected = cokrige([(coords[kept], stack[kept, 1]), DATA[1]], gammas([0, 1]), centres(GRID))
    assert_matches(result.predict(GRID).isel(time=1), expected)


@BOTH
def test_collocated_cokriging_is_one_more_row_in_the_system(device, most):
    def surface(points):
        return 0.001 * points[:, 0] * points[:, 1]

    def solved(coords, values, target):
        used = nearest(coords, target, most)
        near = [coords[used], np.vstack([coords[used], target])]
        matrix = np.block(
            [[-gammas([0, 1])[v][w](near[v][:, None] - near[w]) for w in (0, 1)] for v in (0, 1)]
        )
        right = np.concatenate([-gammas([0, 1])[v][0](near[v] - target) for v in (0, 1)])
        weights, explained = bordered(
            matrix, np.repeat(np.eye(2), [len(used), len(used) + 1], axis=0), right, [1, 0]
        )
        return weights @ np.concatenate([values[used], surface(near[1])]), -explained

    axis, (coords, values) = np.arange(-1.0, 102), DATA[0]
    raster = xr.DataArray(0.001 * axis * axis[:, None], {"y": axis, "x": axis}, ("y", "x"))
    search = gk.Neighborhood(max_samples=most)
    method = gk.Cokriging(
        {"a": gk.Samples(coords, values), "b": raster}, models(2), neighborhood=search, device=device
    )
    assert_matches(
        method.predict(GRID), np.transpose([solved(coords, values, target) for target in centres(GRID)])
    )
    np.testing.assert_allclose(pair(method.predict(coords))[0], values, atol=1e-9)
    assert_matches(method.cross_validate().isel(sample=[0]), solved(coords[1:], values[1:], coords[0]))


def test_a_fitted_coregionalization_lets_the_secondary_help():
    coords = scattered(260)[0]
    common, own = gk.simulate("0.02 Nug(0) + 1 Sph(25)", coords, realizations=2, seed=4).simulation.values
    primary = gk.Samples(coords[:45], common[:45])
    method = gk.Cokriging({"a": primary, "b": gk.Samples(coords, 50 - 20 * common + 4 * own)})
    test = gk.Samples(coords[45:], common[45:])
    assert (
        method.cross_validate(test=test).rmse
        < 0.6 * gk.Kriging(primary, method.variogram["a", "a"]).cross_validate(test=test).rmse
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({("a", "b"): "1.5 Sph(40)"}, r"Sph\(40\) breaks the Cauchy-Schwarz"),
        ({("a", "b"): "0.1 Exp(5)"}, r"Exp\(5\) breaks"),
        (
            {("a", "b"): "0.8 Sph(40)", ("a", "c"): "18 Sph(40)", ("b", "c"): "-17 Sph(40)"},
            "not positive semi-definite",
        ),
        ({("b", "a"): "0.1 Sph(40)"}, "two different models"),
        ({("a", "d"): "0.1 Sph(40)"}, "not a variable"),
    ],
)
def test_invalid_models_are_refused(changes, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.Cokriging(
            {name: gk.Samples(*data) for name, data in zip("abc", DATA, strict=True)}, models(3) | changes
        )

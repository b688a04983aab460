"""Kriging as the textbooks write it, sharing no code with the package: the tests' independent truth."""

import itertools

import numpy as np
from scipy import special


def _matern(nu):
    return lambda h: 1 - 2 ** (1 - nu) / special.gamma(nu) * h**nu * special.kv(nu, h)


def _bounded(polynomial):
    return lambda h: np.where(h < 1, polynomial(np.minimum(h, 1)), 1.0)


# Text of a unit structure, and its semivariance at distances above zero.
SHAPES = {
    "Sph(40)": lambda d: _bounded(lambda h: 1.5 * h - 0.5 * h**3)(d / 40),
    "Exp(15)": lambda d: 1 - np.exp(-d / 15),
    "Gau(20)": lambda d: 1 - np.exp(-((d / 20) ** 2)),
    "Cir(40)": lambda d: _bounded(lambda h: 2 / np.pi * (h * np.sqrt(1 - h * h) + np.arcsin(h)))(d / 40),
    "Pen(40)": lambda d: _bounded(lambda h: 15 / 8 * h - 5 / 4 * h**3 + 3 / 8 * h**5)(d / 40),
    "Cub(40)": lambda d: _bounded(lambda h: 7 * h**2 - 35 / 4 * h**3 + 7 / 2 * h**5 - 3 / 4 * h**7)(d / 40),
    "Bes(10)": lambda d: _matern(1.0)(d / 10),
    "Mat(10, 0.3)": lambda d: _matern(0.3)(d / 10),
    "Mat(8, 2.5)": lambda d: _matern(2.5)(d / 8),
    "Mat(2, 12)": lambda d: _matern(12.0)(d / 2),
    "Exc(15, 1.4)": lambda d: 1 - np.exp(-((d / 15) ** 1.4)),
    "Hol(5)": lambda d: 1 - np.sinc(d / 5 / np.pi),
    "Rqd(12)": lambda d: 1 - 1 / (1 + (d / 12) ** 2),
    "Lin(0)": lambda d: d,
    "Pow(0.4)": lambda d: d**0.4,
    "Pow(1.7)": lambda d: d**1.7,
    "Log(3)": lambda d: np.log(d + 3),
}
MODEL = "0.1 Nug(0) + 0.9 Sph(40)"


def gamma(shape="Sph(40)", nugget=0.1, psill=0.9):
    """Semivariance of lags (..., d). Where `smeared`, as for a block, the nugget counts at lag zero too."""

    def at(lags, smeared=False):
        distance = np.linalg.norm(lags, axis=-1)
        apart = distance > 0
        return nugget * (apart | smeared) + np.where(
            apart, psill * SHAPES[shape](np.where(apart, distance, 1)), 0
        )

    return at


def stretched(lags, azimuth=0.0, ratio=1.0, dip=0.0, vertical_ratio=1.0):
    """Lags (..., d) in the axes of an ellipse or ellipsoid, each divided by its ratio."""
    east, north, up = (lags[..., k] if k < lags.shape[-1] else 0 * lags[..., 0] for k in range(3))
    turn, tilt = np.radians([azimuth, dip])
    ahead = east * np.sin(turn) + north * np.cos(turn)
    aside = east * np.cos(turn) - north * np.sin(turn)
    along = ahead * np.cos(tilt) + up * np.sin(tilt)
    above = up * np.cos(tilt) - ahead * np.sin(tilt)
    return np.stack([along, aside / ratio, above / vertical_ratio], axis=-1)


def scattered(count, ndim=2, seed=0):
    random = np.random.default_rng(seed)
    coords = random.uniform(0, 100, (count, ndim))
    return coords, np.sin(coords[:, 0] / 15) + coords[:, -1] / 60 + 0.3 * random.normal(size=count)


def clustered(count, seed=0):
    random = np.random.default_rng(seed)
    centres, spreads = random.uniform(10, 90, (5, 2)), np.array([0.05, 0.5, 2, 8, 30])
    cluster = random.integers(5, size=count)
    return centres[cluster] + spreads[cluster, None] * random.normal(size=(count, 2)), random.normal(
        size=count
    )


def nearest(coords, target, most=None, radius=np.inf, allowed=None):
    squared = ((coords - target) ** 2).sum(axis=1)
    order = np.argsort(squared, kind="stable")
    keep = squared[order] <= radius**2
    return order[keep if allowed is None else keep & allowed[order]][:most]


def monomials(coords, degree):
    powers = [p for p in itertools.product(range(degree + 1), repeat=coords.shape[1]) if sum(p) <= degree]
    return np.column_stack([np.prod((coords / 10) ** np.array(p), axis=1) for p in powers])


def block_nodes(sizes):
    return np.array(list(itertools.product(*(size * np.array([-3, -1, 1, 3]) / 8 for size in sizes))))


def bordered(matrix, design, right, target_design):
    """Weights and the sum of products with the right side, from the system with Lagrange multipliers."""
    zeros = np.zeros((design.shape[1],) * 2)
    side = np.concatenate([right, target_design])
    solution = np.linalg.solve(np.block([[matrix, design], [design.T, zeros]]), side)
    return solution[: len(right)], solution @ side


def krige(coords, values, targets, model=None, *, pick=None, most=None, radius=np.inf, trend=0, **options):
    """Predictions and variances. Options: mean (with sill), noise, block, drift (at samples, at targets)."""
    model, results = model or gamma(), []
    nodes = block_nodes(options["block"]) if "block" in options else np.zeros((1, coords.shape[1]))
    smeared = "block" in options
    for number, target in enumerate(targets):
        used = nearest(coords, target, most, radius) if pick is None else pick(number)
        if not len(used):
            results.append((np.nan, np.nan))
            continue
        near, level, mean = coords[used] - target, options.get("sill", 0.0), options.get("mean", 0.0)
        matrix = (
            level - model(near[:, None] - near) + np.diag(options.get("noise", np.zeros(len(coords)))[used])
        )
        design, wanted = monomials(near, trend), monomials(nodes, trend).mean(axis=0)
        if "mean" in options:
            design, wanted = design[:, :0], wanted[:0]
        if "drift" in options:
            design = np.column_stack([design, options["drift"][0][used]])
            wanted = np.append(wanted, options["drift"][1][number])
        weights, explained = bordered(
            matrix, design, level - model(near[:, None] - nodes, smeared).mean(axis=1), wanted
        )
        own = level - model(nodes[:, None] - nodes, smeared).mean()
        results.append((mean + weights @ (values[used] - mean), own - explained))
    return tuple(np.array(results).T)


def cokrige(
    variables, models, targets, *, most=None, radius=np.inf, trend=0, means=None, sills=None, block=None
):
    """`variables` holds (coords, values) pairs and `models[i][j]` their semivariances."""
    results = []
    nodes = np.zeros((1, targets.shape[1])) if block is None else block_nodes(block)
    level = np.zeros((len(variables),) * 2) if sills is None else sills
    for target in targets:
        used = [nearest(coords, target, most, radius) for coords, _ in variables]
        present = [v for v, rows in enumerate(used) if len(rows)]
        near = {v: variables[v][0][used[v]] - target for v in present}
        values = np.concatenate([variables[v][1][used[v]] - (means[v] if means else 0) for v in present])
        matrix = np.block(
            [[level[v, w] - models[v][w](near[v][:, None] - near[w]) for w in present] for v in present]
        )
        right = [
            level[v, 0] - models[v][0](near[v][:, None] - nodes, block is not None).mean(axis=1)
            for v in present
        ]
        design = np.block([[monomials(near[v], trend) * (v == w) for w in present] for v in present])
        wanted = np.concatenate([monomials(nodes, trend).mean(axis=0) * (w == 0) for w in present])
        if means:
            design, wanted = design[:, :0], wanted[:0]
        weights, explained = bordered(matrix, design, np.concatenate(right), wanted)
        own = level[0, 0] - models[0][0](nodes[:, None] - nodes, block is not None).mean()
        results.append((weights @ values + (means[0] if means else 0), own - explained))
    return tuple(np.array(results).T)


def centres(grid):
    """The cell centres of a grid as points (x, y, z), in the order of its flattened arrays."""
    mesh = dict(
        zip(grid.dims, np.meshgrid(*(grid.coords[dim] for dim in grid.dims), indexing="ij"), strict=True)
    )
    return np.column_stack([mesh[name].ravel() for name in grid.coords])


def assert_matches(result, expected, tolerance=1e-9):
    """Prediction and variance agree with (prediction, variance), relative to the largest of each."""
    result = result.compute()
    for name, wanted in zip(("prediction", "variance"), expected, strict=True):
        wanted = np.ravel(wanted)
        np.testing.assert_allclose(
            result[name].values.ravel(), wanted, rtol=0, atol=tolerance * np.nanmax(np.abs(wanted))
        )


def pair(result):
    result = result.compute()
    return result.prediction.values, result["variance"].values


def statuses(result):
    status = result.status.compute()
    return np.array(status.flag_meanings.split())[status.values]

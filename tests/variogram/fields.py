"""Simulated fields and direct formulas, written without the code under test."""

import numpy as np


def lags_between(coords):
    coords = np.reshape(coords, (len(coords), -1))
    return coords[:, None] - coords


def gaussian_field(coords, model, seed, layers=None):
    """An exact draw of a field of mean 0."""
    covariance = model.sill - model.at_lags(lags_between(coords))
    shape = (len(coords),) if layers is None else (len(coords), layers)
    return np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=shape)


def scattered(count, ndim=2, seed=0, side=100.0):
    return np.random.default_rng(seed).uniform(0, side, (count, ndim))


def all_pairs(coords):
    """The two rows and the lag vector of every pair."""
    first, second = np.triu_indices(len(coords), 1)
    return first, second, coords[second] - coords[first]


def restricted_log_likelihood(covariance, design, values):
    """The density of orthonormal contrasts that the design does not reach."""
    contrasts = np.linalg.svd(design)[0][:, design.shape[1] :]
    inner, seen = contrasts.T @ covariance @ contrasts, contrasts.T @ values
    return (
        -(len(seen) * np.log(2 * np.pi) + np.linalg.slogdet(inner)[1] + seen @ np.linalg.solve(inner, seen))
        / 2
    )


def turn_between(first, second):
    return abs((first - second + 90) % 180 - 90)


def drawn(coords, scale, seed, layers=None, smooth=False):
    """An exact draw with a unit sill: exponential, or Matérn 3/2. `scale` may be one for each axis."""
    lags = np.linalg.norm(lags_between(coords / np.asarray(scale)), axis=-1)
    covariance = (1 + smooth * lags) * np.exp(-lags) + 1e-9 * np.eye(len(coords))
    shape = (len(coords),) if layers is None else (len(coords), layers)
    return np.linalg.cholesky(covariance) @ np.random.default_rng(seed + 1000).normal(size=shape)

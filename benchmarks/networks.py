"""Automatic space-time kriging beside automatic daily maps, on made networks and on any tables given."""

import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import gpukrige as gk
from benchmarks.common import print_table

DAYS, FOLDS = 50, 3
LEVELS = (np.arange(20) + 0.5) / 20


def made(seed: int) -> Iterator[tuple[str, gk.Samples]]:
    random = np.random.default_rng(seed)

    def weather(
        places: np.ndarray, scale: float, memory: float, nugget: float, smooth: bool = False
    ) -> np.ndarray:
        lags = cdist(places, places) / scale
        root = np.linalg.cholesky((1 + smooth * lags) * np.exp(-lags) + nugget * np.eye(len(places)))
        days = root @ random.standard_normal((len(places), DAYS))
        for day in range(1, DAYS):
            days[:, day] = memory * days[:, day - 1] + np.sqrt(1 - memory**2) * days[:, day]
        return days

    def stack(places: np.ndarray, values: np.ndarray) -> gk.Samples:
        gaps = random.random(values.shape) < 0.08
        return gk.Samples(
            places, np.where(gaps, np.nan, values), times=pd.date_range("2020-01-01", periods=DAYS)
        )

    few, some, many = (random.uniform(0, 100, (count, 2)) for count in (12, 40, 120))
    level = 3 * np.sin(np.arange(DAYS) / 4) + random.normal(size=DAYS)
    yield (
        "Temperature, 40 stations",
        stack(some, level + weather(some, 40, 0.6, 0.02, True) + weather(some, 8, 0.999, 0.3)),
    )
    yield (
        "Temperature, 12 stations",
        stack(few, level + weather(few, 40, 0.6, 0.02, True) + weather(few, 8, 0.999, 0.3)),
    )
    yield "Drawn out, 120 stations", stack(many, level + weather(many * [1, 4], 50, 0.5, 0.02, True))
    yield "Independent days, 40 stations", stack(some, level + weather(some, 30, 0, 0.1))
    yield "Rain, 40 gauges", stack(some, np.maximum(level / 3 + weather(some, 30, 0.3, 0.05), 0) ** 2)
    storms = np.exp(0.8 * random.normal(size=DAYS))
    yield "Calm and stormy days, 40 stations", stack(some, storms * weather(some, 30, 0.7, 0.05))
    yield (
        "Heads, 120 wells",
        stack(many, 5 * weather(many, 30, 0.9995, 0.01, True) + 0.3 * weather(many, 15, 0.9, 0.2)),
    )


def _scores(result: object, truth: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The squared errors, the CRPS, and whether the 95% interval holds, at the held records."""
    quantiles = gk.quantile(result, [*LEVELS, 0.025, 0.975]).values[:, held.T]  # type: ignore[arg-type]
    observed, misses = truth.T[held.T], truth.T[held.T] - quantiles[:-2]
    crps = 2 * np.maximum(LEVELS[:, None] * misses, (LEVELS[:, None] - 1) * misses).mean(axis=0)
    inside = (quantiles[-2] <= observed) & (observed <= quantiles[-1])
    return np.array([(result.prediction.values[held.T] - observed) ** 2, crps, inside])  # type: ignore[attr-defined]


def compared(name: str, stack: gk.Samples) -> list[str]:
    """All choices are made without the records that judge them."""
    values, random = np.asarray(stack.values), np.random.default_rng(0)
    stations = random.permutation(len(stack))[:, None] % FOLDS
    designs = [[stations == fold for fold in range(FOLDS)], [random.random(values.shape) < 0.1]]
    row = [name]
    for design in designs:
        found: list[list[np.ndarray]] = [[], []]
        for chosen in design:
            held = chosen & ~np.isnan(values)
            with warnings.catch_warnings(action="ignore"):
                rest = gk.Samples(stack.coords, np.where(held, np.nan, values), times=stack.times)
                together = gk.SpaceTimeKriging(rest)
                for scores, method in zip(found, (together, gk.AutoKriging(rest)), strict=True):
                    scores.append(_scores(method.predict(stack.coords).compute(), values, held))
        ours, daily = (np.hstack(each).mean(axis=1) for each in found)
        row += [f"{(ours[0] / daily[0]) ** 0.5:.2f}", f"{ours[1] / daily[1]:.2f}", f"{ours[2]:.0%}"]
    return row


def main(networks: dict[str, gk.Samples] | None = None) -> None:
    networks = networks or dict(made(0))
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(compared, networks, networks.values()))
    columns = [f"{what}: {score}" for what in ("Map", "Gaps") for score in ("RMSE", "CRPS", "95%")]
    print_table(["Network", *columns], rows)


if __name__ == "__main__":
    main({path: gk.read_samples(path, time="date") for path in sys.argv[1:]})

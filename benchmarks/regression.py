"""Regression kriging with a random forest, beside the automatic map, on real data sets with covariates.

    python -m benchmarks.regression FOLDER

FOLDER is as for `benchmarks.automatic`, and its index.csv names each set's covariates, separated by `;`.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import gpukrige as gk
from benchmarks.common import print_table
from gpukrige.cli.arguments.methods import regressor_named


def automatic(samples: gk.Samples) -> gk.Kriging:
    return gk.AutoKriging(samples, drift=list(samples.covariates))


def regression(samples: gk.Samples) -> gk.Kriging:
    return gk.RegressionKriging(samples, regressor_named("random-forest"))


def held_out(
    method: Callable[[gk.Samples], gk.Kriging], table: pd.DataFrame, names: list[str], crs: str | None
) -> tuple[float, float]:
    """The RMSE, and the share of the values that are inside the 95% interval."""
    errors, inside = [], []
    for fold in range(1, table.fold.max() + 1):
        train, test = table[table.fold != fold], table[table.fold == fold]
        samples = gk.Samples(train[["x", "y"]], train.value, covariates=dict(train[names]), crs=crs)
        result = method(samples).predict(test).compute()
        interval, observed = gk.confidence_interval(result), test.value.to_numpy()
        errors.append(result.prediction - observed)
        inside.append((interval.lower <= observed) & (observed <= interval.upper))
    return np.sqrt(np.mean(np.concatenate(errors) ** 2)), np.concatenate(inside).mean()


def row(name: str, table: pd.DataFrame, names: list[str], crs: str | None) -> list[str]:
    (linear, linear_share), (learned, share) = (
        held_out(each, table, names, crs) for each in (automatic, regression)
    )
    figures = [
        f"{linear:.4g}",
        f"{learned:.4g}",
        f"{learned / linear:.2f}",
        f"{linear_share:.1%}",
        f"{share:.1%}",
    ]
    return [name, *figures]


def curved() -> pd.DataFrame:
    """A field whose mean peaks at middling heights, as the cover of many plants does."""
    random = np.random.default_rng(0)
    coords = random.uniform(0, 100, (1000, 2))
    height, residual = (
        gk.simulate(model, coords, seed=seed).simulation.values[0]
        for seed, model in enumerate(["1 Exp(2)", "0.05 Nug(0) + 0.2 Exp(15)"])
    )
    columns = {
        "height": height,
        "value": 3 * np.exp(-(height**2)) + residual,
        "fold": random.integers(1, 6, 1000),
    }
    return pd.DataFrame(coords, columns=["x", "y"]).assign(**columns)


def main() -> None:
    warnings.simplefilter("ignore", gk.KrigingWarning)
    folder = Path(sys.argv[1])
    rows = []
    for entry in pd.read_csv(folder / "index.csv").dropna(subset="covariates").itertuples():
        names = entry.covariates.split(";")
        table = pd.read_csv(folder / f"{entry.name}.csv.gz").dropna(subset=names)
        rows.append(row(f"`{entry.name}`", table, names, entry.crs if isinstance(entry.crs, str) else None))
    rows.append(row("A simulated hump", curved(), ["height"], None))
    headings = [
        "Set",
        "RMSE, automatic",
        "RMSE, forest",
        "Ratio",
        "Inside 95%, automatic",
        "Inside 95%, forest",
    ]
    print_table(headings, rows)


if __name__ == "__main__":
    main()

"""Hold-out scores of `Kriging(samples)` with no other argument, and the time of its automatic choice.

    python benchmarks/accuracy.py [FOLDER] [--sizes N ...]

FOLDER holds pairs of tables, NAME_train.csv and NAME_test.csv (or .csv.gz), with columns x, y and value.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import gpukrige as gk
from gpukrige.variogram.model.text import model_text


def hold_out(train: Path, test: Path) -> dict[str, object]:
    known, hidden = pd.read_csv(train), pd.read_csv(test)
    start = time.perf_counter()
    kriging = gk.Kriging(gk.Samples(known[["x", "y"]], known["value"]))
    result = kriging.predict(hidden[["x", "y"]].to_numpy()).compute()
    seconds = time.perf_counter() - start
    error = hidden["value"].to_numpy() - result["prediction"].values
    spread = np.sqrt(np.maximum(result["variance"].values, 1e-300))
    z = error / spread
    return {
        "train": len(known),
        "test": len(hidden),
        "RMSE": np.sqrt(np.mean(error**2)),
        "CRPS": np.mean(error * (2 * norm.cdf(z) - 1) + spread * (2 * norm.pdf(z) - np.pi**-0.5)),
        "95% coverage": np.mean(np.abs(z) <= norm.ppf(0.975)),
        "seconds": seconds,
        "neighbours": "seamless" if kriging.neighborhood.seamless else "all",
        "model": model_text(kriging.variogram, 3),
    }


def time_choice(count: int) -> dict[str, object]:
    """On a sum of random waves with an anisotropic exponential covariance, plus a nugget of 0.1."""
    random = np.random.default_rng(0)
    coords = random.uniform(0, 100_000, (count, 2))
    values = random.normal(scale=0.1**0.5, size=count)
    waves = random.normal(size=(200, 2)) / np.abs(random.normal(size=(200, 1))) / [10_000, 5_000]
    for wave in waves:
        values += np.sqrt(2 / len(waves)) * np.cos(coords @ wave + random.uniform(0, 2 * np.pi))
    samples = gk.Samples(coords, values)
    start = time.perf_counter()
    model = gk.fit_variogram(samples).variogram
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "model": model_text(model, 3),
    }


def show(rows: dict[str, dict[str, object]]) -> None:
    if rows:
        print(
            pd.DataFrame.from_dict(rows, orient="index").to_string(float_format="{:.4g}".format),
            "\n",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument(
        "--sizes", nargs="*", type=int, default=[500, 1_000_000], help="sample counts to time"
    )
    arguments = parser.parse_args()
    if arguments.folder:
        trains = {
            path.name.partition("_train.")[0]: path for path in sorted(arguments.folder.glob("*_train.csv*"))
        }
        if not trains:
            parser.error(f"{arguments.folder} holds no NAME_train.csv")
        show(
            {
                name: hold_out(path, path.with_name(path.name.replace("_train.", "_test.")))
                for name, path in trains.items()
            }
        )
    show({f"choice for {count:,} samples": time_choice(count) for count in arguments.sizes})


if __name__ == "__main__":
    main()

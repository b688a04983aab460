"""Hold-out scores of `AutoKriging`, beside those of three peers.

    python -m benchmarks.automatic FOLDER

FOLDER holds NAME.csv.gz for each data set, with the columns x, y, perhaps z, value and fold. Fold 0 is
never held out. Its index.csv has a row for each: name, crs, credit, and the scores PEER_crps and PEER_rmse
of gstat, forest and gpboost on the same folds, where they were run.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import gmean

import gpukrige as gk
from benchmarks.common import print_table

PEERS = ("gstat", "forest", "gpboost")
LEVELS = np.linspace(0, 1, 81)[1::2]  # the 40 quantiles from which the peers' CRPS was computed


def fold_terms(table: pd.DataFrame, held: pd.Series, crs: str | None) -> pd.DataFrame:
    """Each held-out sample's term in the scores."""
    coords = table.filter(["x", "y", "z"]).to_numpy(float)
    samples = gk.Samples(coords[~held], table["value"][~held], crs=crs)
    result = gk.AutoKriging(samples).predict(coords[held]).compute()
    observed = xr.DataArray(table["value"][held].to_numpy(), dims="point")
    excess = observed - gk.quantile(result, LEVELS)
    interval = gk.confidence_interval(result)
    return pd.DataFrame(
        {
            "crps": 2 * (excess * (excess["quantile"] - (excess < 0))).mean("quantile"),
            "square": (result["prediction"] - observed) ** 2,
            "covered": (interval["lower"] <= observed) & (observed <= interval["upper"]),
        }
    )


def scores(folder: Path, entry: pd.Series) -> dict[str, float]:
    table = pd.read_csv(folder / f"{entry['name']}.csv.gz")
    crs = None if pd.isna(entry["crs"]) else entry["crs"]
    folds = sorted(set(table["fold"]) - {0})
    means = pd.concat([fold_terms(table, table["fold"] == fold, crs) for fold in folds]).mean()
    return {
        "samples": len(table),
        "crps": means["crps"] / entry[[f"{peer}_crps" for peer in PEERS]].min(),
        "rmse": np.sqrt(means["square"]) / entry[[f"{peer}_rmse" for peer in PEERS]].min(),
        "covered": means["covered"],
    }


def main() -> None:
    folder = Path(sys.argv[1])
    index = pd.read_csv(folder / "index.csv")
    with warnings.catch_warnings(action="ignore", category=gk.KrigingWarning):
        index = index.join(pd.DataFrame([scores(folder, entry) for _, entry in index.iterrows()]))
    rows = [
        [
            each.name,
            f"{each.samples:,}",
            f"{each.crps:.2f}",
            f"{each.rmse:.2f}",
            f"{each.covered:.1%}",
            each.credit,
        ]
        for each in index.itertuples()
    ]
    overall = [f"**{gmean(index[name]):.3f}**" for name in ("crps", "rmse")]
    rows.append(["**Geometric mean**", "", *overall, "", ""])
    print_table(["Data", "Samples", "CRPS", "RMSE", "In the 95% interval", "Credit"], rows)


if __name__ == "__main__":
    main()

"""Draw terrain.csv from the elevation model in Matplotlib's sample data, which is then the truth."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import cbook


def elevation_model() -> xr.DataArray:
    """The Jacksboro fault, Tennessee: metres, on cells of 3 seconds of arc."""
    with cbook.get_sample_data("jacksboro_fault_dem.npz") as data:
        rows, columns = data["elevation"].shape
        lat = max(data["ymin"], data["ymax"]) - (np.arange(rows) + 0.5) * data["dy"]
        lon = data["xmin"] + (np.arange(columns) + 0.5) * data["dx"]
        return xr.DataArray(data["elevation"], {"lat": lat, "lon": lon}, ("lat", "lon"), name="elevation")


if __name__ == "__main__":
    cells = elevation_model().to_dataframe().reset_index()
    chosen = np.random.default_rng(0).choice(len(cells), 3000, replace=False)
    path = Path(__file__).with_name("terrain.csv")
    cells.iloc[chosen][["lon", "lat", "elevation"]].to_csv(path, index=False, float_format="%.6f")

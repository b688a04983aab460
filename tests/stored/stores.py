"""The job in the stores of this folder, which earlier releases wrote and later ones must finish.

`python -m tests.stored.stores` adds the stores of the current format version, and replaces none.
"""

from pathlib import Path

import gpukrige as gk
from gpukrige.io.zarr.ledger import FORMAT_VERSION

FOLDER = Path(__file__).parent
LAYOUTS = {"zarr3": {}, "zarr2": {"zarr_format": 2}, "sharded": {"shards": (4, 8)}}


def surface():
    samples = gk.Samples([[10, 10], [70, 20], [40, 50], [15, 45]], [1, 2, 4, 3], crs="EPSG:32632")
    kriging = gk.Kriging(
        samples,
        gk.Variogram.parse("0.1 Nug(0) + 0.9 Sph(80)"),
        neighborhood=gk.Neighborhood(max_samples=3),
        device="numpy",
    )
    return kriging.predict(gk.Grid(bounds=(0, 0, 80, 60), resolution=10), chunks=4)


if __name__ == "__main__":
    for name, layout in LAYOUTS.items():
        gk.to_zarr(surface(), FOLDER / f"version{FORMAT_VERSION}" / f"{name}.zarr", part="1/2", **layout)
    gk.to_zarr(surface(), FOLDER / f"version{FORMAT_VERSION}" / "complete.zarr", resume=True)

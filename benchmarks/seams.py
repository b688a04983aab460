"""How far each neighbourhood is from kriging with all samples, and the picture docs/images/seams.png."""

from pathlib import Path

import numpy as np
from matplotlib.colors import LightSource
from matplotlib.figure import Figure

import gpukrige as gk
from benchmarks.common import print_table
from examples.draw_terrain import elevation_model
from tests.engine.layouts import LAYOUTS, among, survey

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "seams.png"
NEAREST, SEAMLESS = gk.Neighborhood(max_samples=32), gk.Neighborhood(seamless=True)


def closeness(name: str) -> list[str]:
    samples, model = survey(name, 16)
    targets = among(samples, 2000)
    exact, nearest, blend = (
        gk.Kriging(samples, model, neighborhood=each).predict(targets).compute()
        for each in (gk.Neighborhood(), NEAREST, SEAMLESS)
    )
    far, close = (
        float(np.sqrt(((each.prediction - exact.prediction) ** 2 / exact["variance"]).mean()))
        for each in (nearest, blend)
    )
    excess = float((blend["variance"] / exact["variance"]).mean()) - 1
    return [
        name,
        f"`{LAYOUTS[name][1]}`",
        f"{far:.3f}",
        f"{close:.3f}",
        f"{close / far:.2f}",
        f"{excess:.1%}",
    ]


def draw() -> None:
    """The same terrain, sampled along lines and in clusters, and shaded."""
    terrain, random = elevation_model().values.astype(float), np.random.default_rng(0)
    rows, columns = terrain.shape
    lines = np.array([(x, y) for x in range(14, columns, 34) for y in range(0, rows, 2)])
    clusters = random.uniform(20, [columns - 20, rows - 20], (30, 1, 2)) + random.normal(0, 7, (30, 30, 2))
    clusters = np.unique(clusters.reshape(-1, 2).clip(0, [columns - 1, rows - 1]).astype(int), axis=0)
    grid = gk.Grid((0, 0, columns, rows), 0.5)
    picture = Figure(figsize=(10, 9), layout="constrained")
    for axes, (name, cells) in zip(
        picture.subplots(2, 2), {"Lines": lines, "Clusters": clusters}.items(), strict=True
    ):
        samples = gk.Samples(cells, terrain[rows - 1 - cells[:, 1], cells[:, 0]])
        for ax, (label, rules) in zip(
            axes, {"the nearest 32": NEAREST, "seamless": SEAMLESS}.items(), strict=True
        ):
            kriging = gk.Kriging(samples, "100 Nug(0) + 25000 Exp(40)", neighborhood=rules)
            surface = kriging.predict(grid, variance=False).prediction.values
            ax.imshow(
                LightSource().hillshade(surface, vert_exag=0.15), cmap="gray", extent=(0, columns, 0, rows)
            )
            ax.plot(*cells.T, ".", color="#d95f02", markersize=0.8)
            ax.set_title(f"{name}: {label}", loc="left")
            ax.set_axis_off()
    picture.savefig(PICTURE, dpi=90)


def main() -> None:
    header = ["Layout", "Model", "Nearest 32", "Seamless", "Ratio", "Variance above that of all samples"]
    print_table(header, [closeness(name) for name in LAYOUTS])
    draw()


if __name__ == "__main__":
    main()

"""The standard jobs, a direct solve to check them by, and timing."""

import multiprocessing
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import gpukrige as gk

ROOT = Path(__file__).parents[1]
EXTENT = 100_000.0
SPHERICAL = "0.1 Nug(0) + 0.9 Sph(10000)"


@dataclass(frozen=True)
class Job:
    samples: int
    side: int
    neighbors: int | None = 32
    model: str = SPHERICAL
    layers: int = 1
    seamless: bool = False

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        random = np.random.default_rng(0)
        coords, values = (
            random.uniform(0, EXTENT, (self.samples, 2)),
            random.normal(size=(self.samples, self.layers)),
        )
        return coords, values if self.layers > 1 else values[:, 0]

    @property
    def grid(self) -> gk.Grid:
        return gk.Grid((0, 0, EXTENT, EXTENT), EXTENT / self.side)

    def lazy(self, data: tuple[np.ndarray, np.ndarray], trend: int = 0, **options: Any) -> xr.Dataset:
        """From plain arrays, so that checking the samples and building the index are part of the work."""
        return self.kriging(data, trend).predict(self.grid, **options)

    def kriging(self, data: tuple[np.ndarray, np.ndarray], trend: int = 0, device: Any = "cpu") -> gk.Kriging:
        search = gk.Neighborhood(seamless=True) if self.seamless else gk.Neighborhood(self.neighbors)
        return gk.Kriging(gk.Samples(*data), self.model, trend=trend, neighborhood=search, device=device)

    def direct(self, targets: np.ndarray) -> np.ndarray:
        """Prediction and variance (2, m) of the first layer, from the bordered system."""
        (coords, values), model, results = self.data(), gk.Variogram.parse(self.model), []
        values = values.reshape(self.samples, -1)[:, 0]
        for target in targets:
            distances = np.linalg.norm(coords - target, axis=1)
            used = np.argsort(distances)[: self.neighbors]
            matrix = np.ones((len(used) + 1,) * 2)
            matrix[:-1, :-1], matrix[-1, -1] = (
                model(np.linalg.norm(coords[used, None] - coords[used], axis=2)),
                0,
            )
            side = np.append(model(distances[used]), 1)
            solution = np.linalg.solve(matrix, side)
            results.append((solution[:-1] @ values[used], solution @ side))
        return np.transpose(results)


JOBS = {
    "raster": Job(10_000, 4096),
    "dense": Job(1_000_000, 1024),
    "global": Job(2000, 512, None, "0.1 Nug(0) + 0.9 Exp(3333)"),
    "stack": Job(500, 512, layers=365),
}
JOBS |= {f"seamless {name}": replace(JOBS[name], seamless=True) for name in ("raster", "dense", "stack")}


def terrain() -> gk.Samples:
    return gk.read_samples(ROOT / "examples" / "terrain.csv")


def grid_over(samples: gk.Samples, cells: int) -> gk.Grid:
    """Of about so many cells."""
    return gk.Grid.around(samples, resolution=float(np.sqrt(np.ptp(samples.coords, axis=0).prod() / cells)))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def best(work: Callable[[], Any], repeats: int = 3) -> float:
    """The least time of several runs, which leaves out compilation."""
    return min(timed(work)[0] for _ in range(repeats))


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call in a new process, so that no threads or memory are left over from another measurement."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def figure(number: float) -> str:
    """Three significant digits, without an exponent."""
    rounded = float(f"{number:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), end="\n\n", flush=True)


def put_between_marks(page: Path, name: str, text: str) -> None:
    before, _, after = re.split(rf"(?s)(?<=<!-- {name} -->)(.*)(?=<!-- /{name} -->)", page.read_text())
    page.write_text(f"{before}\n\n{text}\n\n{after}")

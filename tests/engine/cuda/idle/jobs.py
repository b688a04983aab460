"""Jobs of a realistic size, which cost the idle card nothing."""

import numpy as np

import gpukrige as gk
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slabs

EXTENT = 100_000


def kriging(count, near, model="0.1 Nug(0) + 0.9 Sph(10000)", layers=(), device="cuda"):
    random = np.random.default_rng(0)
    samples = gk.Samples(random.uniform(0, EXTENT, (count, 2)), random.normal(size=(count, *layers)))
    return gk.Kriging(samples, model, neighborhood=near, device=device)


def grid(side, width=EXTENT):
    return gk.Grid((0, 0, width, width), width / side)


def stream(result):
    """Compute the chunks as a write does, and return the devices that solved them."""
    slabs, devices = Slabs(result), set()
    runner_for(slabs).run(range(len(slabs)), lambda slab: slab.devices, devices.update)
    return devices

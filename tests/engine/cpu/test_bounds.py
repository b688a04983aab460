"""The checked mode stops every access outside an array, and lets those at its very ends pass."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpukrige as gk
from gpukrige.engine.cpu.covariances import KernelModel
from gpukrige.engine.cpu.records import Problem, Workspace
from gpukrige.engine.cpu.simd.bounds import OutOfBoundsError
from gpukrige.engine.cpu.simd.memory import Record
from gpukrige.jit.toolchain import CHECKED


def cases(lanes):
    """The way, the last index that is allowed, the next, and what is said of that one."""
    return [
        ("read", 19, 20, "read Outer.numbers[20], but its length is 20"),
        ("read", 0, -1, "read Outer.numbers[-1], but its length is 20"),
        ("write", 19, 20, "write Outer.numbers[20], but its length is 20"),
        ("byte", 2, 3, "write Outer.flags[3], but its length is 3"),
        ("load", 20 - lanes, 21 - lanes, f"read Outer.numbers[{21 - lanes}:21], but its length is 20"),
        ("store", 20 - lanes, 21 - lanes, f"write Outer.numbers[{21 - lanes}:21], but its length is 20"),
        ("vector", 1, 2, "write Outer.wide[2], but its length is 2"),
        ("recast", lanes - 1, lanes, "read Outer.wide[2], but its length is 2"),
        ("fours", 16, 17, "write Outer.numbers[17:21], but its length is 20"),
        ("nested", 4, 5, "read Inner.numbers[5], but its length is 5"),
    ]


@pytest.mark.parametrize("lanes", [8, 16])
def test_a_new_record_and_kernel_are_checked(tmp_path, lanes):
    arguments = ["prefetch", 1000, "array", 19, "array", 20]
    expected = ["allowed", "allowed", "IndexError"]
    for way, inside, outside, message in cases(lanes):
        arguments += [way, inside, way, outside]
        expected += ["allowed", f"A kernel tried to {message}."]
    environment = os.environ | {
        "GPUKRIGE_CHECK_BOUNDS": "1",
        "GPUKRIGE_LANES": str(lanes),
        "NUMBA_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": str(Path(gk.__file__).parents[1]),
    }
    command = [sys.executable, Path(__file__).with_name("strays.py"), *map(str, arguments)]
    for compiles in (True, False):
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.stdout.splitlines() == expected, done.stderr
        assert ("Compiling" in done.stderr) == compiles


@pytest.mark.skipif(not CHECKED, reason="It would corrupt memory; `make test-bounds` runs it")
@pytest.mark.parametrize(
    ("owner", "field"),
    [
        (Workspace, "box"),
        (Workspace, "nearest"),
        (Workspace, "neighbors"),
        (Workspace, "drift"),
        (Problem, "prediction"),
        (Problem, "status"),
        (KernelModel, "tables"),
    ],
)
def test_a_buffer_that_is_too_short_is_named(monkeypatch, owner, field):
    def shortened(self, **fields):
        # The end of a table serves distances far beyond these, so most of it is cut.
        fields[field] = fields[field][: 10 if field == "tables" else -1]
        Record.__init__(self, **fields)

    random = np.random.default_rng(0)
    samples = gk.Samples(random.uniform(0, 100, (3000, 2)), random.normal(size=3000))
    model = gk.Matern(psill=1, range=10, smoothness=0.7)
    kriging = gk.Kriging(samples, model, neighborhood=gk.Neighborhood(max_samples=8), device="cpu")
    targets = random.uniform(0, 100, (40, 2))
    assert np.isfinite(kriging.predict(targets).prediction).all()
    monkeypatch.setattr(owner, "__init__", shortened)
    with pytest.raises(OutOfBoundsError, match=rf"{owner.__name__}\.{field}\["):
        kriging.predict(targets).compute()

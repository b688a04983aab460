"""Real NVRTC compiles every variant within the limits of every target. -s prints the resource table."""

import io
import re
from collections import defaultdict

import pytest
from cupy.cuda.compiler import _NVRTCProgram
from cupy_backends.cuda.libs import nvrtc

from gpukrige.engine.cuda.source import OPTIONS, ROWS, THREADS, Variant, source_of
from gpukrige.variogram.model.shapes import Spherical
from tests.engine.cuda.problems import every_shape

if nvrtc.getVersion()[0] == 12:
    TARGETS = (70, 75, 80, 86, 89, 90)
else:
    TARGETS = (min(nvrtc.getSupportedArchs()), max(nvrtc.getSupportedArchs()))
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")  # which CuPy adds to ours
# These hold on every one of the targets.
STATIC_SHARED_BYTES, THREAD_REGISTERS, BLOCK_REGISTERS = 48 * 1024, 255, 64 * 1024


def variants(shapes, sizes):
    fused = [
        Variant(kernel, shapes, rows, arithmetic)
        for kernel in ("tiles", "alone")
        for rows in sizes
        for arithmetic in ("float64", "float32")
    ]
    return [Variant("covariances", shapes), *fused]


def label(value):
    return f"{value.kernel}-{value.rows}-{value.arithmetic}" if isinstance(value, Variant) else f"sm_{value}"


def compiled(variant, target, method="cubin"):
    log, machine = io.StringIO(), "sm" if method == "cubin" else "compute"
    options = (*OPTIONS, *CUPY_OPTIONS, f"-arch={machine}_{target}", "--ptxas-options=-v")
    binary, _ = _NVRTCProgram(source_of(variant), method=method).compile(options, log)
    assert not re.search(r"\): warning|ptxas warning", log.getvalue())  # NVRTC also warns that sm_70 is old
    return binary, log.getvalue()


def resources(variant, target):
    """Registers a thread, bytes of shared memory a block, and bytes spilled, once found within the limits."""
    binary, log = compiled(variant, target)
    assert binary.startswith(b"\x7fELF")
    assert f"entry function '{variant.kernel}' for 'sm_{target}'" in log
    registers = int(re.search(r"Used (\d+) registers", log)[1])
    shared = sum(map(int, re.findall(r"(\d+) bytes smem", log)))
    spilled = max(map(int, re.findall(r"(\d+) bytes spill stores", log)))
    assert registers <= THREAD_REGISTERS
    assert -(-registers // 8) * 8 * THREADS[variant.kernel] <= BLOCK_REGISTERS
    assert shared <= STATIC_SHARED_BYTES
    assert (shared > 0) == (variant.rows > 0)
    return registers, shared, spilled


@pytest.fixture(scope="module")
def table():
    rows = defaultdict(list)
    yield rows
    print(f"\nNVRTC {nvrtc.getVersion()}, the most over {TARGETS}: registers, shared bytes, spilled bytes")
    for name, found in rows.items():
        print(name, *map(max, zip(*found, strict=True)))


@pytest.mark.parametrize("target", TARGETS, ids=label)
@pytest.mark.parametrize("variant", [Variant("search"), *variants((Spherical,), ROWS)], ids=label)
def test_every_size_and_arithmetic_fits_without_spilling(table, variant, target):
    table[label(variant)].append(found := resources(variant, target))
    assert found[2] == 0


@pytest.mark.parametrize("target", [TARGETS[0], TARGETS[-1]], ids=label)
@pytest.mark.parametrize("variant", variants(tuple(map(type, every_shape())), ROWS[-1:]), ids=label)
def test_a_model_of_every_shape_fits(table, variant, target):
    table[f"every shape: {label(variant)}"].append(resources(variant, target))


@pytest.mark.parametrize("variant", variants((), ROWS[:1]), ids=label)
def test_a_nugget_alone_compiles(variant):
    resources(variant, TARGETS[0])


def test_the_search_rounds_every_product_and_sum():
    """Instructions with an explicit rounding mode are never fused, so ties are the CPU's."""
    assembly = compiled(Variant("search"), TARGETS[0], "ptx")[0].decode()
    assert set(re.findall(r"\b(?:mul|fma|mad)[.\w]*\.f64", assembly)) == {"mul.rn.f64"}

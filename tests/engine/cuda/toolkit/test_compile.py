"""Real NVRTC compiles every variant within the limits of every target. -s prints the resource table."""

import io
import re
from collections import defaultdict

import pytest
from cupy.cuda.compiler import _NVRTCProgram
from cupy_backends.cuda.libs import nvrtc

from gpukrige.engine.cuda.runtime.card import STATIC_SHARED_BYTES
from gpukrige.engine.cuda.runtime.source import FILES, MOST_THREADS, OPTIONS, Variant, source_of
from gpukrige.variogram.model.shapes import Spherical
from tests.engine.cuda.problems import every_shape

if nvrtc.getVersion()[0] == 12:
    TARGETS = (70, 75, 80, 86, 89, 90)
else:
    TARGETS = (min(nvrtc.getSupportedArchs()), max(nvrtc.getSupportedArchs()))
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")  # which CuPy adds to ours
# These hold on every one of the targets.
USUAL_SHARED_BYTES, THREAD_REGISTERS, BLOCK_REGISTERS = 48 * 1024, 255, 64 * 1024


def variants(shapes):
    """Of the programs that depend on the model."""
    return [
        *(
            Variant(program, shapes, arithmetic, in_shared)
            for program in ("tiles", "alone")
            for arithmetic in ("float64", "float32")
            for in_shared in (True, False)
        ),
        Variant("factor", shapes, in_shared=True),
        *(Variant(program, shapes) for program in ("factor", "blend", "expand", "covariances")),
    ]


EVERY_VARIANT = [
    *variants((Spherical,)),
    *map(Variant, ("search", "divide", "sort", "moments", "waves", "cholesky")),
]


def label(value):
    if not isinstance(value, Variant):
        return f"sm_{value}"
    return f"{value.program}-{value.arithmetic}{'-shared' if value.in_shared else ''}"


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
    assert f"' for 'sm_{target}'" in log
    registers = max(map(int, re.findall(r"Used (\d+) registers", log)))
    shared = max(map(int, re.findall(r"(\d+) bytes smem", log)), default=0)
    spilled = max(map(int, re.findall(r"(\d+) bytes spill stores", log)))
    assert registers <= THREAD_REGISTERS
    assert -(-registers // 8) * 8 * MOST_THREADS[variant.program] <= BLOCK_REGISTERS
    assert shared <= (STATIC_SHARED_BYTES if variant.in_shared else USUAL_SHARED_BYTES)
    return registers, shared, spilled


@pytest.fixture(scope="module")
def table():
    rows = defaultdict(list)
    yield rows
    print(f"\nNVRTC {nvrtc.getVersion()}, the most over {TARGETS}: registers, shared bytes, spilled bytes")
    for name, found in rows.items():
        print(name, *map(max, zip(*found, strict=True)))


@pytest.mark.parametrize("target", TARGETS, ids=label)
@pytest.mark.parametrize("variant", EVERY_VARIANT, ids=label)
def test_every_variant_fits_without_spilling(table, variant, target):
    table[label(variant)].append(found := resources(variant, target))
    assert found[2] == 0


@pytest.mark.parametrize("target", [TARGETS[0], TARGETS[-1]], ids=label)
@pytest.mark.parametrize("variant", variants(tuple(map(type, every_shape()))), ids=label)
def test_a_model_of_every_shape_fits(table, variant, target):
    table[f"every shape: {label(variant)}"].append(resources(variant, target))


@pytest.mark.parametrize("variant", variants(()), ids=label)
def test_a_nugget_alone_compiles(variant):
    resources(variant, TARGETS[0])


def test_no_program_is_left_out():
    assert {variant.program for variant in EVERY_VARIANT} == set(FILES)


def test_the_search_rounds_every_product_and_sum():
    """Instructions with an explicit rounding mode are never fused, so ties are the CPU's."""
    assembly = compiled(Variant("search"), TARGETS[0], "ptx")[0].decode()
    assert set(re.findall(r"\b(?:mul|fma|mad)[.\w]*\.f64", assembly)) == {"mul.rn.f64"}

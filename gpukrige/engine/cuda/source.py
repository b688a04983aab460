"""The kernel variants, and the complete CUDA C++ of each."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

from gpukrige.engine import lookup, system
from gpukrige.engine.cuda.trace import shapes_source
from gpukrige.variogram.model.model import Structure

OPTIONS = ("-std=c++17",)
WARP = 32
THREADS = {"search": 128, "covariances": 256, "tiles": 128, "alone": 64}  # in a block

# The sizes of matrix, counting neighbours, drift terms and the target. All of these keep a block within
# the 48 KiB of shared memory that every card grants.
ROWS = (24, 40, 56, 72)
FRINGE_ROWS = 24
MOST_UNION_ROWS = 84

# In float32, a squared pivot under this share of its diagonal entry sends the target to float64.
DOUBTFUL_IN_FLOAT32 = 1e-2

_MODEL = ("lookup.cuh", "shapes", "covariance.cuh")
_SYSTEM = (*_MODEL, "team.cuh", "triangle.cuh", "system.cuh")
_NEEDS = {"search": ("heap.cuh",), "covariances": _MODEL, "tiles": (*_SYSTEM, "roster.cuh"), "alone": _SYSTEM}


class Variant(NamedTuple):
    kernel: str
    shapes: tuple[type[Structure], ...] = ()
    rows: int = 0
    arithmetic: str = "float64"


@cache
def read(name: str) -> str:
    return (files("gpukrige.engine.cuda") / "kernels" / name).read_text(encoding="ascii")


def source_of(variant: Variant) -> str:
    """One text with no #include, since CuPy's cache of compiled kernels does not see into headers."""
    names = ("arguments.cuh", *_NEEDS[variant.kernel], f"{variant.kernel}.cu")
    texts = (shapes_source(variant.shapes) if name == "shapes" else read(name) for name in names)
    return _constants(variant) + "".join(
        f'#line 1 "{name}"\n{text}' for name, text in zip(names, texts, strict=True)
    )


def _constants(variant: Variant) -> str:
    single = variant.arithmetic == "float32"
    constants = {
        "THREADS": THREADS[variant.kernel],
        "ROWS": variant.rows,
        "OWN_ROWS": FRINGE_ROWS,
        "UNION_ROWS": min(variant.rows + FRINGE_ROWS, MOST_UNION_ROWS),
        "DOUBTFUL": DOUBTFUL_IN_FLOAT32 if single else system.DOUBTFUL,
        "SEGMENTS": lookup.LAST - lookup.FIRST + 1,
        **{name: getattr(lookup, name) for name in ("TERMS", "SHIFT", "FIRST", "LOWEST", "HIGHEST")},
        **{
            name: getattr(system, name)
            for name in ("UNSTABLE_PIVOT", "SINGULAR_PIVOT", "UNSTABLE", "CROWDED")
        },
        **{status.name: status.value for status in system.Status},
    }
    lines = [f"[[maybe_unused]] constexpr auto {name} = {value!r};" for name, value in constants.items()]
    return "\n".join([f"using real = {'float' if single else 'double'};", *lines, ""])

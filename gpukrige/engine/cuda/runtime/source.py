"""The kernel variants, and the complete CUDA C++ of each."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

from gpukrige.engine import lookup, system
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cuda.runtime.trace import shapes_source
from gpukrige.space.crs import EARTH_RADIUS
from gpukrige.variogram.model.model import Structure

OPTIONS = ("-std=c++17",)
WARP = 32
BLOCK = 128  # threads

TILE_ROWS, TILE_COLUMNS = 8, 16  # cells of a grid for one block
PANEL = 8  # rows of a matrix through which a thread substitutes at once
MOST_FRINGE = 64  # samples that only some targets of a tile use
MOST_OWN = 16  # of those, that one target uses
AT_ONCE = 4  # turns of a hot loop that are unrolled, so that their loads wait together
RUN = 2048  # targets that one warp sorts
DIGITS = 256  # of one pass of the sort
SIDE = 64  # cells along a square over which patches are expanded
NODES = 10  # along its side

# In float32, a squared pivot under this share of its diagonal entry sends the target to float64.
DOUBTFUL_IN_FLOAT32 = 1e-2

_TARGETS = ("common/team.cuh", "common/targets.cuh")
_MODEL = ("common/lookup.cuh", "shapes", "common/covariance.cuh")
_SYSTEM = (*_TARGETS, *_MODEL, "common/triangle.cuh", "common/system.cuh")
_PATCH = (*_SYSTEM, "patches/patch.cuh")
FILES = {
    "search": (*_TARGETS, "nearby/tree.cuh", "nearby/heap.cuh", "nearby/search.cu"),
    "tiles": (
        *_SYSTEM,
        "nearby/tree.cuh",
        "nearby/tile_neighbors.cuh",
        "nearby/shortlist.cuh",
        "nearby/tiles.cu",
    ),
    "alone": (*_SYSTEM, "nearby/alone.cu"),
    "factor": (*_PATCH, "patches/factor.cu"),
    "blend": (*_PATCH, "patches/blend.cu"),
    "expand": (*_PATCH, "patches/square.cuh", "patches/expand.cu"),
    "divide": (*_TARGETS, "patches/divide.cu"),
    "sort": (*_TARGETS, "arrays/sort.cu"),
    "covariances": (*_MODEL, "arrays/covariances.cu"),
    "moments": ("arrays/moments.cu",),
    "waves": ("arrays/waves.cu",),
    "cholesky": ("common/team.cuh", "common/triangle.cuh", "arrays/cholesky.cu"),
}
"""Of each program, beside those that all have. Each is one kernel of its own name, but for `sort`."""

MOST_THREADS = dict.fromkeys(FILES, BLOCK) | {"sort": DIGITS}

Shapes = tuple[type[Structure], ...]


class Variant(NamedTuple):
    """What is fixed when a program is compiled. Sizes, sills, ranges and angles are arguments."""

    program: str
    shapes: Shapes = ()
    arithmetic: str = "float64"
    in_shared: bool = False
    """Whether a block's matrix lies in shared memory."""


def shapes_of(model: Covariance) -> Shapes:
    return tuple(type(structure) for structure in model.structures)


@cache
def read(name: str) -> str:
    return files("gpukrige.engine.cuda").joinpath("kernels", *name.split("/")).read_text(encoding="ascii")


def source_of(variant: Variant) -> str:
    """One text with no #include, since CuPy's cache of compiled kernels does not see into headers."""
    names = ("common/arguments.cuh", "common/vector.cuh", *FILES[variant.program])
    texts = (shapes_source(variant.shapes) if name == "shapes" else read(name) for name in names)
    files = (f'#line 1 "{name}"\n{text}' for name, text in zip(names, texts, strict=True))
    return _constants(variant) + "".join(files)


def _constants(variant: Variant) -> str:
    single = variant.arithmetic == "float32"
    sizes = (
        "TILE_ROWS",
        "TILE_COLUMNS",
        "PANEL",
        "MOST_FRINGE",
        "MOST_OWN",
        "AT_ONCE",
        "RUN",
        "DIGITS",
        "SIDE",
        "NODES",
    )
    codes = ("UNSTABLE_PIVOT", "SINGULAR_PIVOT", "UNSTABLE", "CROWDED", "TOO_LARGE")
    constants = {
        "THREADS": MOST_THREADS[variant.program],
        "IN_SHARED": int(variant.in_shared),
        "DOUBTFUL": DOUBTFUL_IN_FLOAT32 if single else system.DOUBTFUL,
        "SEGMENTS": lookup.LAST - lookup.FIRST + 1,
        "EARTH_RADIUS": float(EARTH_RADIUS),
        "HUGE_LENGTH": 1e300,
        **{name: globals()[name] for name in sizes},
        **{name: getattr(lookup, name) for name in ("TERMS", "SHIFT", "FIRST", "LOWEST", "HIGHEST")},
        **{name: getattr(system, name) for name in codes},
        **{status.name: status.value for status in system.Status},
    }
    lines = [f"[[maybe_unused]] constexpr auto {name} = {value!r};" for name, value in constants.items()]
    return "\n".join([f"using real = {'float' if single else 'double'};", *lines, ""])

"""What the package asks of CuPy is there in the real one, and real CuPy without a driver does no harm."""

import ast
import inspect
import logging
import pkgutil
import re
from pathlib import Path
from types import SimpleNamespace

import cupy
import numpy as np
import pytest

import gpukrige as gk
from gpukrige.engine import auto_device
from gpukrige.engine.cuda.gpus import describe_devices
from gpukrige.engine.cuda.runtime.launch import Struct

PACKAGE = Path(gk.__file__).parent
MODULES = {
    "cupy": "cupy",
    "cupyx": "cupyx",
    "xp": "cupy",
    "self.xp": "cupy",
    "solver.xp": "cupy",
    "here.xp": "cupy",
    "memory.xp": "cupy",
    "self.memory.xp": "cupy",
    "query.memory.xp": "cupy",
    "solution.memory.xp": "cupy",
    "memory.special": "cupyx.scipy.special",
}
OBJECTS = {"pool": "cupy.cuda.MemoryPool"}
ARRAY_METHODS = {name for name in dir(np.ndarray) if not name.startswith("_")}


def uses(source):
    """(full name, positional count or None, keywords) of each use of CuPy or of an array's method."""
    nodes = list(ast.walk(ast.parse(source)))
    roots = MODULES | OBJECTS
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cupy"):
            roots |= {alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
    for node in nodes:
        if not isinstance(node, ast.Attribute | ast.Name):
            continue
        text, call, name = ast.unparse(node), calls.get(node), None
        root = next((root for root in roots if re.fullmatch(rf"{root}(\.\w+)*", text)), None)
        if root:
            name = roots[root] + text.removeprefix(root)
        elif call and isinstance(node, ast.Attribute) and not text.startswith("np."):
            owner = "RawModule" if "RawModule(" in text else "ndarray" if node.attr in ARRAY_METHODS else None
            name = owner and f"cupy.{owner}.{node.attr}"
        if name:
            count = call and len(call.args)
            yield name, count, tuple(keyword.arg for keyword in call.keywords) if call else ()


def check(name, count, keywords):
    thing = pkgutil.resolve_name(name)
    if isinstance(thing, cupy.ufunc):
        assert count in (None, thing.nin)
        assert set(keywords) <= {"out", "dtype"}  # It has no `where`. The idle card runs these two.
    elif inspect.isfunction(thing) and count is not None:
        inspect.signature(thing).bind(*range(count), **dict.fromkeys(keywords))
    elif keywords:  # compiled code states its signature in the first line of a docstring
        documented = (thing.__doc__, thing.__init__.__doc__)
        stated = " ".join(text.splitlines()[0] for text in documented if text)
        assert set(keywords) <= set(re.findall(r"(\w+)=", stated))


SOURCES = [
    text
    for path in sorted(PACKAGE.rglob("*.py"))
    if re.search(r"\b(cupy|xp|memory\.special)\b", text := path.read_text())
]
USES = sorted({use for source in SOURCES for use in uses(source)}, key=str)


@pytest.mark.parametrize("use", USES, ids=str)
def test_name_and_keywords_exist(use):
    check(*use)


def test_the_scan_sees_each_kind_of_use():
    assert {name for name, *_ in USES} >= {
        "cupy.RawModule.get_function",
        "cupy.cuda.MemoryPool.get_limit",
        "cupy.cuda.runtime.memGetInfo",
        "cupy.concatenate",
        "cupy.ndarray.swapaxes",
        "cupyx.scipy.linalg.solve_triangular",
        "cupyx.scipy.special.ndtri",
    }


@pytest.mark.parametrize(
    "mistake",
    ["xp.linalg.cholesky(a, upper=True)", "xp.cuda.Stream(blocking=1)", "xp.nothing", "a.max(initial=0)"],
)
def test_the_check_refuses_what_cupy_lacks(mistake):
    with pytest.raises((AssertionError, AttributeError, TypeError)):
        [check(*use) for use in uses(mistake)]


without_driver = pytest.mark.skipif(Path("/proc/driver/nvidia").exists(), reason="there is a driver")


@without_driver
def test_cupy_takes_a_packed_struct_as_a_kernel_argument():
    """Arguments are converted before the driver is first needed, so a refusal would come sooner."""
    function = cupy.cuda.function.Function.__new__(cupy.cuda.function.Function)
    stream = SimpleNamespace(ptr=0)
    with pytest.raises(TypeError):
        function((1,), (1,), (np.zeros(2),), stream=stream)
    record = Struct("Neighbors", ids=None, width=0).record
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="river"):
        function((1,), (1,), (record,), stream=stream)


@without_driver
def test_without_a_driver_auto_runs_on_the_cpu_and_cuda_raises(caplog, monkeypatch):
    samples, model = gk.Samples([[0, 0], [2, 0]], [1, 3]), gk.Variogram.parse("0.1 Nug(0) + 1 Sph(5)")
    monkeypatch.setattr(auto_device, "WORK_FOR_A_CORE", 0)
    with caplog.at_level(logging.INFO, logger="gpukrige"):
        result = gk.Kriging(samples, model).predict([[1, 0]] * 4, chunks=1).compute(scheduler="synchronous")
    assert result.prediction.values == pytest.approx(2)
    assert re.search("stays on the CPU.*driver", caplog.text)
    with pytest.raises(gk.KrigingError, match=r"no usable GPU.*nvidia-smi"):
        gk.Kriging(samples, model, device="cuda").predict([[1, 0]]).compute()
    assert "no usable GPU" in describe_devices()[0]

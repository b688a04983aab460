"""The shapes of a model as CUDA C++, written by running their own formulas on symbols."""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

from gpukrige.variogram.model.model import Structure


def _text(operand: Any) -> str:
    return operand.name if isinstance(operand, Symbol) else f"real({float(operand)!r})"


def _operation(template: str) -> Callable[..., "Symbol"]:
    def apply(*operands: Any) -> "Symbol":
        lines = next(operand.lines for operand in operands if isinstance(operand, Symbol))
        result = Symbol(f"t{len(lines)}", lines)
        lines.append(f"const real {result.name} = {template.format(*map(_text, operands))};")
        return result

    return apply


class Symbol:
    """A named C++ value. Each operation on it adds a statement to `lines`."""

    def __init__(self, name: str, lines: list[str]) -> None:
        self.name, self.lines = name, lines

    __neg__ = _operation("-{0}")
    __add__, __radd__ = _operation("{0} + {1}"), _operation("{1} + {0}")
    __sub__, __rsub__ = _operation("{0} - {1}"), _operation("{1} - {0}")
    __mul__, __rmul__ = _operation("{0} * {1}"), _operation("{1} * {0}")
    __truediv__, __rtruediv__ = _operation("{0} / {1}"), _operation("{1} / {0}")
    __pow__, __rpow__ = _operation("pow({0}, {1})"), _operation("pow({1}, {0})")


_MATH = SimpleNamespace(
    minimum=_operation("fmin({0}, {1})"),
    maximum=_operation("fmax({0}, {1})"),
    power=_operation("pow({0}, {1})"),
    arccos=_operation("acos({0})"),
    **{name: _operation(name + "({0})") for name in ("sqrt", "exp", "log", "sin")},
)


def _statements(shape: type[Structure], tables_before: int) -> list[str]:
    if shape.tabulated:
        return [f"return look_up(model.tables, {tables_before}, squared);"]
    lines = ["const real h = sqrt(squared);"]
    result = shape.formula(Symbol("h", lines), Symbol("model.parameters[s]", lines), _MATH)
    return [*lines, f"return {_text(result)};"]


def shapes_source(shapes: Sequence[type[Structure]]) -> str:
    """What `covariance.cuh` needs to know of a model. Its numbers stay arguments of the kernel."""
    unbounded = [f"s != {s}" for s, shape in enumerate(shapes) if not shape.bounded]
    compact = [f"s == {s}" for s, shape in enumerate(shapes) if shape.compact]
    lines = [
        f"constexpr int STRUCTURES = {len(shapes)};",
        f"constexpr bool ALL_BOUNDED = {str(not unbounded).lower()};",
        f"__device__ inline bool bounded(int s) {{ return {' && '.join(unbounded) or 'true'}; }}",
        f"__device__ inline bool compact(int s) {{ return {' || '.join(compact) or 'false'}; }}",
        "__device__ inline real unit_semivariance(const Model& model, int s, real squared) {",
    ]
    for s, shape in enumerate(shapes):
        body = _statements(shape, sum(earlier.tabulated for earlier in shapes[:s]))
        lines += [f"    if (s == {s}) {{", *(f"        {line}" for line in body), "    }"]
    return "\n".join([*lines, "    return 0;", "}", ""])

"""The source files that a module is built from, for the digest that names its compiled kernels."""

import re
import sys
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(
    rb"^(?:from (gpukrige[\w.]*) import (\([^)]*\)|.*)|import (gpukrige[\w.]*))", re.MULTILINE
)


def sources_of(module: str) -> dict[str, bytes]:
    """The text of a module and of every module of the package that importing it imports, by name.

    A module without a file is an error, since an edit to it could then go unnoticed.
    """
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources:
            sources[name] = _text(name)
            pending += _imports(name)
    return sources


def _path(module: str) -> Path:
    if module.partition(".")[0] != "gpukrige":  # such as a test with a kernel of its own
        return Path(getattr(sys.modules.get(module), "__file__", None) or "")
    stem = _ROOT.joinpath(*module.split("."))
    return stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")


@cache
def _text(module: str) -> bytes:
    return _path(module).read_bytes()


@cache
def _imports(module: str) -> tuple[str, ...]:
    imported = []
    for origin, names, plain in _IMPORT.findall(_text(module)):
        package = (origin or plain).decode()
        imported.append(package)
        if _path(package).name == "__init__.py":
            members = [f"{package}.{name}" for name in re.findall(r"\w+", names.decode())]
            imported += [member for member in members if _path(member).exists()]
    return tuple(imported)

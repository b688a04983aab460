"""Sparing small work the wait for Numba, which takes half a second to load and half a minute to compile.

Work that NumPy would finish sooner is left to NumPy, until the kernel that it needs is loaded anyway.
"""

import hashlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from gpukrige.errors import notice

# The seconds that NumPy may take for one job. It may take twice as long for all the work of a process.
BEFORE_LOADING = 0.3
BEFORE_COMPILING = 6.0

_lock = threading.Lock()
_spent = 0.0
_built: set[str] = set()
_builders = 0
_built_for = _building_since = 0.0


def numpy_suffices(kernels: str, seconds: float, job_seconds: float = 0.0) -> bool:
    """Whether some work, which may be part of a job, should do without the kernels of a module."""
    global _spent
    if kernels in _built or (_built and _seems_compiled(kernels)):
        return False
    if os.environ.get("NUMBA_DISABLE_JIT", "") not in ("", "0") or find_spec("numba") is None:
        return False  # Asking for the kernel costs nothing then, and warns before a large job is slow.
    most = BEFORE_LOADING if _seems_compiled(kernels) else BEFORE_COMPILING
    with _lock:
        if max(seconds, job_seconds) >= most or _spent > 2 * most:
            return False
        if _spent <= 2 * BEFORE_LOADING < _spent + seconds and most == BEFORE_COMPILING:
            notice("This is too small to wait for the compiler. After `gpukrige compile` it would be faster.")
        _spent += seconds
        return True


def has_kernels() -> bool:
    """Whether this process has waited for Numba already."""
    return bool(_built)


def cache_folders(source_folder: Path) -> list[Path]:
    """Where the kernels of the modules in a folder may be cached, in the order of preference."""
    name = f"{source_folder.name}_{hashlib.sha256(os.fsencode(source_folder)).hexdigest()[:16]}"
    folders = [source_folder / "__pycache__", _user_cache() / "numba" / name]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders.insert(0, Path(chosen) / name)
    return folders


def _user_cache() -> Path:
    usual = {"darwin": "~/Library/Caches", "win32": "~/AppData/Local"}.get(sys.platform, "~/.cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual))


@cache
def _seems_compiled(kernels: str) -> bool:
    """Whether a folder that would be read has a kernel of this install. Only Numba can tell for which CPU."""
    source = Path(__file__).absolute().parents[1].joinpath(*kernels.split(".")).with_suffix(".py")
    first, *others = cache_folders(source.parent)
    if os.access(first, os.W_OK) or "NUMBA_CACHE_DIR" in os.environ:
        others = [folder for folder in others if not os.access(folder, os.W_OK)]
    with suppress(OSError):
        files = (file for folder in (first, *others) for file in folder.glob(f"{source.stem}.*.nbc"))
        return any(file.stat().st_mtime >= source.stat().st_mtime for file in files)
    return False


@contextmanager
def building(kernels: str) -> Iterator[None]:
    """Held while a kernel of a module is compiled or loaded."""
    global _builders, _built_for, _building_since
    with _lock:
        _built.add(kernels)
        if not _builders:
            _building_since = time.monotonic()
        _builders += 1
    try:
        yield
    finally:
        with _lock:
            _builders -= 1
            if not _builders:
                _built_for += time.monotonic() - _building_since


def building_seconds() -> float:
    """For how long this process has waited for kernels."""
    with _lock:
        return _built_for + (time.monotonic() - _building_since if _builders else 0.0)

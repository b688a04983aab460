"""The disk cache of compiled kernels. Whatever goes wrong with it costs a compilation and nothing more.

It takes the place of Numba's own cache, which cannot read a folder that it cannot write, raises on a
damaged file or a full disk, and runs damaged machine code. It uses the same folders and kinds of file.
"""

import hashlib
import inspect
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gpukrige.errors import logger, notice
from gpukrige.jit.fallback import first_time
from gpukrige.jit.toolchain import numba, summary

_TRIAL_BYTES = 2**20  # about twice the file of the largest kernel, without bounds checks
_REMEDY = "Set NUMBA_CACHE_DIR to a folder that can be written and has room."


class KernelCache:
    """The compiled forms of one kernel. Numba's dispatcher calls `load_overload` and `save_overload`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(inspect.getfile(function)).absolute()
        self._name = f"{source.stem}.{function.__name__}"
        self._identity = function.__qualname__  # which ends in the digest
        self._folders = _folders(source.parent)
        self.cache_path = str(self._folders[0])

    @classmethod
    def install(cls, dispatcher: Any) -> bool:
        """Give a dispatcher this cache. Return False if Numba lacks the private names that it needs."""
        try:
            from numba.core.caching import IndexDataCacheFile
            from numba.core.compiler import CompileResult

            _ = (CompileResult._reduce, CompileResult._rebuild)
            _ = (IndexDataCacheFile.load, IndexDataCacheFile.save, IndexDataCacheFile.flush)
            _ = (dispatcher._cache.load_overload, dispatcher._cache.save_overload)
            dispatcher._cache = cls(dispatcher.py_func)
        except (ImportError, AttributeError):
            return False
        return True

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None after saying that it will be compiled."""
        from numba.core.compiler import CompileResult

        context.refresh()
        key = self._key(signature)
        for folder in self._readable():
            try:
                entry = self._files(folder, key).load(key)
                if entry is None:
                    continue
                checksum, content = entry
                if checksum != _checksum(key, content):
                    raise ValueError("the checksum is wrong")
                return CompileResult._rebuild(context, *pickle.loads(content))
            except Exception as error:  # unpickling garbage can raise anything
                notice(f"A cached kernel in {folder} cannot be read ({summary(error)}).")
        self._announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled kernel in place of whatever was there."""
        try:
            self._save(self._key(signature), compiled)
        except Exception as error:
            if first_time("kernels cannot be cached"):
                logger.warning(
                    "A kernel cannot be cached (%s), so the next run compiles it again. %s",
                    summary(error),
                    _REMEDY,
                )

    def _save(self, key: str, compiled: Any) -> None:
        from numba.core.serialize import dumps

        folder = self._destination()
        if folder is None:
            raise PermissionError("no cache folder can be written")
        if compiled.library.has_dynamic_globals:
            raise ValueError("it holds an address in this process")
        content = dumps(compiled._reduce())
        files = self._files(folder, key)
        entry = (_checksum(key, content), content)
        try:
            files.load(key)
        except Exception:  # saving starts from the index, so a damaged one has to be emptied
            files.flush()
        files.save(key, entry)

    def _key(self, signature: Any) -> str:
        return hashlib.sha256(f"{self._identity} {signature}".encode()).hexdigest()[:16]

    def _files(self, folder: Path, key: str) -> Any:
        """Each signature has an index of its own, so processes never compete for an entry in one."""
        from numba.core.caching import IndexDataCacheFile

        return IndexDataCacheFile(str(folder), f"{self._name}-{key}", self._identity)

    def _destination(self) -> Path | None:
        return next((folder for folder in self._folders if _accepts(folder)), None)

    def _readable(self) -> Iterator[Path]:
        """The folder that is written to, and any that is read-only, such as that of a container image."""
        destination = self._destination()
        for folder in self._folders:
            if folder == destination or (os.path.isdir(folder) and not _accepts(folder)):
                yield folder

    def _announce(self) -> None:
        if not first_time("compiling"):
            return
        folder = self._destination()
        if folder is not None and _accepts(folder, _TRIAL_BYTES):
            logger.warning("Compiling kernels for this CPU. It is done once; later runs start at once.")
        else:
            logger.warning("Compiling kernels for this CPU.")


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _folders(source_folder: Path) -> list[Path]:
    """Where the kernels of the modules in a folder may be cached, in the order of preference."""
    from numba.misc.appdirs import AppDirs

    name = f"{source_folder.name}_{hashlib.sha256(os.fsencode(source_folder)).hexdigest()[:16]}"
    user = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)
    folders = [source_folder / "__pycache__", user / name]
    if numba.config.CACHE_DIR:
        folders.insert(0, Path(numba.config.CACHE_DIR) / name)
    return folders


def _accepts(folder: Path, size: int = 0) -> bool:
    """Whether a file of this size can be written in the folder, which is made if it is missing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(os.urandom(size))
    except OSError:
        return False
    return True

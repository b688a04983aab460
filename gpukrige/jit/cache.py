"""The disk cache of compiled kernels. Whatever goes wrong with it costs a compilation and nothing more.

It takes the place of Numba's own cache, which cannot read a folder that it cannot write, raises on a
damaged file or a full disk, and runs damaged machine code. It uses the same folders and kinds of file.
"""

import hashlib
import inspect
import os
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import IO, Any

from gpukrige.errors import logger, notice
from gpukrige.jit.fallback import first_time
from gpukrige.jit.toolchain import summary
from gpukrige.startup import cache_folders

_TRIAL_BYTES = 2**20  # about twice the file of the largest kernel, without bounds checks
_LONGEST_WAIT = 300  # seconds
_REMEDY = "Set NUMBA_CACHE_DIR to a folder that can be written and has room."


class KernelCache:
    """The compiled forms of one kernel. Numba's dispatcher calls `load_overload` and `save_overload`."""

    def __init__(self, function: Callable[..., Any], identity_of_kind: str) -> None:
        source = Path(inspect.getfile(function)).absolute()
        self._name = f"{source.stem}.{function.__name__}"
        self._identity = function.__qualname__  # which ends in the digest
        self._usable = list(dict.fromkeys([self._identity, identity_of_kind]))
        self._folders = cache_folders(source.parent)
        self.cache_path = str(self._folders[0])

    @classmethod
    def install(cls, dispatcher: Any, identity_of_kind: str) -> "KernelCache | None":
        """Give a dispatcher this cache. Return None if Numba lacks the private names that it needs."""
        try:
            from numba.core.caching import IndexDataCacheFile
            from numba.core.compiler import CompileResult

            _ = (CompileResult._reduce, CompileResult._rebuild)
            _ = (IndexDataCacheFile.load, IndexDataCacheFile.save, IndexDataCacheFile.flush)
            _ = (dispatcher._cache.load_overload, dispatcher._cache.save_overload)
            dispatcher._cache = cls(dispatcher.py_func, identity_of_kind)
        except (ImportError, AttributeError):
            return None
        return dispatcher._cache

    def holder(self, signature: Any) -> Path | None:
        """A folder that has files for the kernel."""
        for identity, folder in product(self._usable, self._readable()):
            if os.path.exists(folder / f"{self._name}-{_key(identity, signature)}.1.nbc"):
                return folder
        return None

    @contextmanager
    def alone(self, signature: Any) -> Iterator[None]:
        """Wait while another process compiles the kernel, so that this one can load it."""
        folder = None if self.holder(signature) else self._destination()
        with ExitStack() as held:
            if folder is not None:
                with suppress(OSError, ImportError):  # where there are no locks, each compiles for itself
                    path = folder / f"{self._name}-{_key(self._identity, signature)}.lock"
                    _lock(held.enter_context(open(path, "ab")))
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel, or None after saying that it will be compiled."""
        from numba.core.compiler import CompileResult

        context.refresh()
        for identity, folder in product(self._usable, self._readable()):
            key = _key(identity, signature)
            try:
                entry = self._files(folder, identity, key).load(key)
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
            self._save(_key(self._identity, signature), compiled)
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
        files = self._files(folder, self._identity, key)
        entry = (_checksum(key, content), content)
        try:
            files.load(key)
        except Exception:  # saving starts from the index, so a damaged one has to be emptied
            files.flush()
        files.save(key, entry)

    def _files(self, folder: Path, identity: str, key: str) -> Any:
        """Each signature has an index of its own, so processes never compete for an entry in one."""
        from numba.core.caching import IndexDataCacheFile

        return IndexDataCacheFile(str(folder), f"{self._name}-{key}", identity)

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


def _key(identity: str, signature: Any) -> str:
    return hashlib.sha256(f"{identity} {signature}".encode()).hexdigest()[:16]


def _lock(file: IO[bytes]) -> None:
    """Until the file is closed or its process ends. A holder that seems to hang is not waited for."""
    import fcntl

    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        if first_time("waiting for kernels"):
            notice("Waiting for the kernels that another process is compiling.")
        time.sleep(0.1)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _accepts(folder: Path, size: int = 0) -> bool:
    """Whether a file of this size can be written in the folder, which is made if it is missing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as trial:
            trial.write(os.urandom(size))
    except OSError:
        return False
    return True

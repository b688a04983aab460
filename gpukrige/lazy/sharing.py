"""One copy of a job's large arrays for all the worker processes of a node.

Each worker receives the job whole. It then swaps the large arrays for memory maps of files that are named by
their content, so the first worker writes a file and the others find it. A process holds a shared lock on the
files that it maps. Files that nobody has locked are removed, which also clears up after a killed worker.
"""

import hashlib
import mmap
import os
import pickle
import sys
import tempfile
import threading
import weakref
from contextlib import suppress
from pathlib import Path

import cloudpickle

from gpukrige.errors import notice
from gpukrige.lazy.job import Job

LEAST_BYTES = 2**25
"""Smaller arrays stay in each process."""

_lock = threading.Lock()
_settled: weakref.WeakSet[Job] = weakref.WeakSet()


def share_on_node(job: Job) -> None:
    """Do nothing unless this is a task on a worker that has a process of its own."""
    if job.nbytes < LEAST_BYTES or not _in_worker_process():
        return
    with _lock:
        if job in _settled:
            return
        _settled.add(job)
        try:
            share(job)
        except OSError as error:
            notice(f"This worker keeps its own copy of the samples, since it cannot share one ({error}).")


def share(job: Job) -> None:
    """Put the job's large arrays in the node's files."""
    large: list[pickle.PickleBuffer] = []

    def keeps(buffer: pickle.PickleBuffer) -> bool:
        small = buffer.raw().nbytes < LEAST_BYTES
        if not small:
            large.append(buffer)
        return small

    rest = cloudpickle.dumps(job, protocol=5, buffer_callback=keeps)
    folder = _folder()
    _remove_unused(folder)
    maps = [_mapped(folder, buffer.raw()) for buffer in large]
    job.__dict__.update(pickle.loads(rest, buffers=maps).__dict__)


def _in_worker_process() -> bool:
    if os.name != "posix" or "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        return not get_worker().address.startswith("inproc")
    except ValueError:
        return False


def _folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"gpukrige-shared-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"others can write to {folder}")
    return folder


def _mapped(folder: Path, content: memoryview) -> mmap.mmap:
    """A private map, whose pages are those of the file for as long as nothing writes to them."""
    import fcntl

    path = folder / hashlib.sha256(content).hexdigest()
    with open(folder / "lock", "wb") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        if not path.exists():
            unfinished = path.with_suffix(".part")
            try:
                unfinished.write_bytes(content)
                unfinished.rename(path)
            finally:
                unfinished.unlink(missing_ok=True)
        with open(path, "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH)  # The map keeps the file open, and so locked.
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    weakref.finalize(mapped, _remove_later, folder).atexit = False
    return mapped


def _remove_later(folder: Path) -> None:
    """On a thread, since a map is closed only after its finalizers, and this thread may hold the turn."""
    with suppress(RuntimeError):  # no thread can start while Python exits
        threading.Timer(0.5, _remove_unused, [folder]).start()


def _remove_unused(folder: Path) -> None:
    import fcntl

    with suppress(OSError), open(folder / "lock", "wb") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        for path in folder.iterdir():
            with suppress(OSError), open(path, "rb") as file:  # which passes over the lock, as that is held
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()

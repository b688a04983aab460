"""RawModule: the kernel's own source, compiled for the host against the shim and run on fibres."""

import ctypes
import hashlib
import os
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

from cupy._state import current, machine

SHIM = Path(__file__).parents[2] / "shim"
CACHE = Path(os.environ.get("STANDIN_CACHE", Path(__file__).parents[5] / "build" / "host-kernels"))
SANITIZERS = ("-g", "-fsanitize=address,undefined,bounds-strict", "-fno-sanitize-recover=all")
_one_grid_at_a_time = threading.Lock()


def _build(source, *flags):
    """The path of a shared library, which is compiled only if no process has done so before."""
    key = hashlib.sha256(repr((source, flags)).encode()).hexdigest()[:24]
    library = CACHE / f"{key}.so"
    if not library.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            fresh = Path(folder) / library.name
            command = ["g++", "-shared", "-fPIC", *flags, "-o", fresh, "-x", "c++", "-"]
            done = subprocess.run(command, input=source, text=True, capture_output=True)
            if done.returncode:
                raise RuntimeError(done.stderr)
            fresh.replace(library)
    return str(library)


@cache
def _load_fibres():
    source = (SHIM / "fibres.cpp").read_text()
    return ctypes.CDLL(_build(source, "-O2", "-fcf-protection=none", "-U_FORTIFY_SOURCE"), ctypes.RTLD_GLOBAL)


class RawModule:
    def __init__(self, code=None, *, options=()):
        assert isinstance(options, tuple)
        self._code, self._options = code, options

    def get_function(self, name):
        current()
        flags = [*self._options, "-O1", "-ffp-contract=off", "-fno-gnu-unique", "-Wl,-Bsymbolic"]
        if "libasan" in os.environ.get("LD_PRELOAD", ""):
            flags += SANITIZERS
        source = f"{(SHIM / 'cuda.h').read_text()}\n{machine.edit(self._code)}\nENTRY({name})\n"
        with _one_grid_at_a_time:
            _load_fibres()
            return RawKernel(name, ctypes.CDLL(_build(source, *flags)).entry)


class RawKernel:
    def __init__(self, name, entry):
        self._name, self._entry = name, entry
        entry.restype = ctypes.c_char_p

    def __call__(self, grid, block, args):
        (blocks,), (threads,), here = grid, block, current()
        for record in args:
            _check_record(record, here.gpu)
        addresses = (ctypes.c_void_p * len(args))(*(record.ctypes.data for record in args))
        sizes = (ctypes.c_int * (len(args) + 1))(*(record.nbytes for record in args))
        with _one_grid_at_a_time:
            fault = self._entry(addresses, sizes, blocks, threads, machine.order)
        if fault:
            raise RuntimeError(f"{self._name}: {fault.decode()}")
        machine.on_launch(self._name, here.gpu, here.stream, args)


def _check_record(record, gpu):
    if not isinstance(record, np.ndarray) or record.size != 1 or not record.dtype.names:
        raise TypeError("A host array reaches a kernel only as one record, by value.")
    for name in record.dtype.names:
        address = record[name].item()
        if record.dtype[name] == np.uint64 and address:
            block = machine.addresses.get(address)
            if block is None or block.gpu != gpu:
                raise RuntimeError(f"illegal address: {name} is not live memory of GPU {gpu}")

"""RawModule: the kernel's own source, compiled for the host against the shim and run on fibres."""

import ctypes
import hashlib
import os
import re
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
DYNAMIC_SHARED = "extern __shared__ __align__(16) Byte dynamic_shared[];"
USUAL_SHARED_BYTES = 48 * 1024
_one_grid_at_a_time = threading.Lock()


def build(source, *flags):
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
def load_fibres():
    source = (SHIM / "fibres.cpp").read_text()
    return ctypes.CDLL(build(source, "-O2", "-fcf-protection=none", "-U_FORTIFY_SOURCE"), ctypes.RTLD_GLOBAL)


class RawModule:
    def __init__(self, code=None, *, options=()):
        assert isinstance(options, tuple)
        self._code, self._options = code, options

    def get_function(self, name):
        current()
        flags = [*self._options, "-O1", "-ffp-contract=off", "-fno-gnu-unique", "-Wl,-Bsymbolic"]
        flags += ["-fno-strict-aliasing", *machine.flags]
        if "libasan" in os.environ.get("LD_PRELOAD", ""):
            flags += SANITIZERS
        code = machine.edit(self._code).replace(DYNAMIC_SHARED, "")
        entries = [f"ENTRY({entry})" for entry in re.findall(r"__launch_bounds__\(.*?\)\s+(\w+)\(", code)]
        source = "\n".join([(SHIM / "cuda.h").read_text(), code, *entries, ""])
        with _one_grid_at_a_time:
            load_fibres()
            return RawKernel(name, self._code, ctypes.CDLL(build(source, *flags)))


class RawKernel:
    max_dynamic_shared_size_bytes = USUAL_SHARED_BYTES

    def __init__(self, name, code, library):
        self.name, self.code, self.library = name, code, library
        self._entry = getattr(library, f"entry_{name}")
        self._entry.restype = ctypes.c_char_p

    def __call__(self, grid, block, args, *, shared_mem=0):
        (blocks,), (threads,), here = grid, block, current()
        if shared_mem > min(self.max_dynamic_shared_size_bytes, machine.shared_bytes):
            raise RuntimeError(f"{self.name}: too much shared memory")
        records = [_checked(argument, here.gpu) for argument in args]
        addresses = (ctypes.c_void_p * len(args))(*(record.ctypes.data for record in args))
        sizes = (ctypes.c_int * (len(args) + 1))(*(record.nbytes for record in args))
        launch = (ctypes.c_int * 4)(blocks, threads, shared_mem, machine.order)
        with _one_grid_at_a_time:
            fault = self._entry(addresses, sizes, launch)
            if fault:
                raise RuntimeError(f"{self.name}: {fault.decode()}")
            self.threads_launched = blocks * threads
            machine.on_launch(self, here.gpu, here.stream, records)


def _checked(argument, gpu):
    """The record of named fields whose bytes an argument is."""
    if not isinstance(argument, np.ndarray) or argument.size != 1:
        raise TypeError("A host array reaches a kernel only as one item, by value.")
    record = argument.base
    for name in record.dtype.names:
        address = record[name].item()
        if record.dtype[name] == np.uint64 and address:
            block = machine.addresses.get(address)
            if block is None or block.gpu != gpu:
                raise RuntimeError(f"illegal address: {name} is not live memory of GPU {gpu}")
    return record

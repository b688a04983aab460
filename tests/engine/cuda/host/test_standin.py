"""The stand-in is as strict as the other tests rely on it to be."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cupy
import numpy as np
import pytest

from gpukrige.engine.cuda.runtime.launch import Struct


@pytest.mark.parametrize(
    "misuse",
    [
        lambda device, host: np.asarray(device),
        lambda device, host: device + host,
        lambda device, host: host * device,
        lambda device, host: host @ device,
        lambda device, host: cupy.sqrt(host),
        lambda device, host: cupy.concatenate([device, host]),
        lambda device, host: host.__setitem__(slice(None), device),
        lambda device, host: device.__setitem__(slice(None), host),
    ],
)
def test_host_and_device_arrays_do_not_mix(misuse):
    with pytest.raises(TypeError):
        misuse(cupy.ones(3), np.ones(3))


def test_arrays_stay_on_their_gpu(machine):
    machine.gpus, array = 2, cupy.ones(3)
    with ThreadPoolExecutor(1, initializer=cupy.cuda.Device(1).use) as other:
        assert "on GPU 0" in str(other.submit(lambda: array + 1).exception())


def test_a_kernel_is_never_given_the_wrong_type_or_layout():
    for array in (cupy.ones(4, dtype=np.float32), cupy.ones(8)[::2]):
        with pytest.raises(TypeError, match=r"Matrices\.entries"):
            Struct("Matrices", entries=array, count=1, size=2)


def test_importing_every_module_makes_no_cuda_call():
    code = """
import importlib, pkgutil, sys, gpukrige
from cupy._state import machine
for module in pkgutil.walk_packages(gpukrige.__path__, "gpukrige."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
assert "gpukrige.engine.cuda.solver" in sys.modules and machine.calls == 0
"""
    subprocess.run([sys.executable, "-c", code], check=True)

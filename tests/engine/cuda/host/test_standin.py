"""The stand-in is as strict as the other tests rely on it to be."""

import subprocess
import sys

import cupy
import numpy as np
import pytest

from gpukrige.engine.cuda.launch import pack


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
    with cupy.cuda.Device(1), pytest.raises(ValueError, match="on GPU 0"):
        array + 1


def test_a_kernel_is_never_given_the_wrong_type_or_layout():
    for array in (cupy.ones(4, dtype=np.float32), cupy.ones(8)[::2]):
        with pytest.raises(TypeError, match=r"Results\.prediction"):
            pack("Results", {"prediction": array, "variance": None, "lagrange": None}, "float64")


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

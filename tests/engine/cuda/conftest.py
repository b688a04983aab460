"""These tests need CuPy or its stand-in, so a folder is collected only if GPUKRIGE_CUDA_TESTS names it.

answers: the CUDA solver against the reference, on the stand-in or on a real GPU.
host: what only the stand-in can show, such as other thread orders and several GPUs.
toolkit: real NVRTC and real CuPy, which need no GPU.
idle: what real CuPy is asked to do, on a card that runs nothing.
"""

import os

_wanted = os.environ.get("GPUKRIGE_CUDA_TESTS", "").split(",")
collect_ignore = [
    folder for folder in ("answers", "host", "toolkit", "idle", "standin") if folder not in _wanted
]

"""Loaded with `-p`, because the idle card must be in place before anything imports CuPy."""

from benchmarks.gpu import idle_card

card = idle_card.install()

import cupy  # noqa: E402

card.gpus = 2
cupy.get_default_memory_pool().used_bytes()  # it counts the GPUs once, and some tests have two

"""python -m benchmarks.gpu

Dask imports CuPy wherever it finds it, so the idle card is put in place first.
"""

import importlib

from benchmarks.gpu import idle_card

idle_card.install()
importlib.import_module("benchmarks.gpu.host").main()

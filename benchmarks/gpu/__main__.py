"""python -m benchmarks.gpu host|instructions

Dask imports CuPy wherever it finds it, so the CuPy that a measurement needs is put in place first.
"""

import importlib
import sys
from pathlib import Path

from benchmarks.gpu import idle_card

(name,) = sys.argv[1:]
if name == "host":
    idle_card.install()
else:
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "engine" / "cuda" / "standin"))
importlib.import_module(f"benchmarks.gpu.{name}").main()

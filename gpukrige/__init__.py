"""Kriging for rasters of any size, on a GPU or on the CPU.

The names listed in `__init__.pyi` are the public API; every module below the package but `plot` is private.
Each name is imported on first use, so the package and the command line start quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""The stand-in's `cupyx`."""

from contextlib import contextmanager

from cupy._state import thread


@contextmanager
def errstate(*, linalg):
    before, thread.linalg = thread.linalg, linalg
    try:
        yield
    finally:
        thread.linalg = before

import pytest
from cupy._state import machine as the_machine

from gpukrige.engine import devices
from gpukrige.engine.cuda import gpus, launch


def _forget():
    for cached in (launch._kernel, gpus._checked_solver, devices._best_solver):
        cached.cache_clear()


@pytest.fixture
def machine():
    """The stand-in's machine before its first use. Whatever a test sets on it is undone."""
    before = dict(vars(the_machine))
    _forget()
    yield the_machine
    vars(the_machine).update(before)
    _forget()


@pytest.fixture
def launches(machine):
    """(kernel, gpu, stream) of each launch."""
    seen = []
    machine.on_launch = lambda kernel, gpu, stream, records: seen.append((kernel, gpu, stream))
    return seen

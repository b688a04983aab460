import pytest
from cupy._state import machine as the_machine

from tests.engine.cuda.problems import forget_cards


@pytest.fixture
def machine():
    """The stand-in's machine before its first use. Whatever a test sets on it is undone."""
    before = dict(vars(the_machine))
    forget_cards()
    yield the_machine
    vars(the_machine).update(before)
    forget_cards()


@pytest.fixture
def launches(machine):
    """(kernel, gpu, stream) of each launch."""
    seen = []
    machine.on_launch = lambda kernel, gpu, stream, records: seen.append((kernel.name, gpu, stream))
    return seen

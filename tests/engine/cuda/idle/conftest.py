import gc

import cupy
import pytest

from benchmarks.gpu import idle_card
from gpukrige.engine.cuda import gpus
from tests.engine.cuda.problems import forget_cards


@pytest.fixture
def new_card():
    """The idle card before its first use, with nothing on it."""
    state = idle_card.install()
    forget_cards()
    state.restore_settings()
    gc.collect()
    cupy.get_default_memory_pool().free_all_blocks()
    state.begin_counting()
    return state


@pytest.fixture
def card(new_card, monkeypatch):
    """Without the first-use check, which would be counted with the job."""
    monkeypatch.setattr(gpus, "disagreement", lambda card, trial: None)
    return new_card

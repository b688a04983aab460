"""Long work whose end cannot be foreseen says every few seconds how far it is."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from gpukrige.errors import logger

SILENCE = 3.0  # seconds


@dataclass
class _Clock:
    began: float
    spoke: float


_stages: ContextVar[tuple[_Clock, tuple[str, ...]] | None] = ContextVar("stages", default=None)


@contextmanager
def stage(text: str) -> Iterator[None]:
    """Name what is done meanwhile, within any stage that has begun before."""
    now = time.monotonic()
    clock, outer = _stages.get() or (_Clock(now, now), ())
    token = _stages.set((clock, (*outer, text)))
    try:
        yield
    finally:
        _stages.reset(token)


def still_working() -> None:
    """For the steps of a stage. It speaks even within `quietly`, which holds back only what is repeated."""
    if (current := _stages.get()) is None:
        return
    (clock, texts), now = current, time.monotonic()
    if now - clock.spoke >= SILENCE:
        clock.spoke = now
        logger.info("After %.0f s: %s.", now - clock.began, ", ".join(texts))

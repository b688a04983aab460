"""A part's report in Markdown, and the commands that it runs within its time."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.common import ROOT
from gpukrige.resources import usable_cores

SECONDS = 470  # for a whole part, which ends within eight minutes
_SHOWN = 3000  # characters from the end of a command's output
_DESCRIBE = "from gpukrige.engine.cuda.gpus import describe_devices; print('; '.join(describe_devices()))"


class Report:
    """Each line is written at once, so a machine that is taken away leaves what it has found."""

    def __init__(self, path: Path, rehearsal: bool) -> None:
        self.rehearsal = rehearsal
        self.failed = False
        self._path = path
        self._end = time.monotonic() + SECONDS
        path.write_text("")

    def add(self, text: str) -> None:
        print(text, flush=True)
        with self._path.open("a", encoding="utf-8") as file:
            print(text, file=file)

    def fail(self, what: str, output: str = "") -> None:
        self.failed = True
        quoted = "".join(f"\n    {line}" for line in output[-_SHOWN:].splitlines())
        self.add(f"\n**{what}**\n{quoted}\n")

    def command(self, words: Sequence[str], share: float, **variables: str) -> tuple[bool, str]:
        """Whether it has succeeded within this share of the time that is left, and its output."""
        seconds = max(share * (self._end - time.monotonic()), 1)
        with subprocess.Popen(
            words,
            cwd=ROOT,
            env=os.environ | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as process:
            try:
                output = process.communicate(timeout=seconds)[0]
            except BaseException as error:
                os.killpg(process.pid, signal.SIGKILL)  # with its workers, which would keep the card
                if not isinstance(error, subprocess.TimeoutExpired):
                    raise
                return False, f"{process.communicate()[0]}\nIt was stopped after {seconds:.0f} s."
        return process.returncode == 0, output

    def names_the_card(self, part: str) -> bool:
        """Write the heading, and say whether there is a card that works."""
        self.add(f"# `make on-gpu`: {part}\n")
        if self.rehearsal:
            self.add("This is a rehearsal on the emulation. Its times say nothing of a GPU.\n")
        _, output = self.command([sys.executable, "-c", _DESCRIBE], 0.25)
        if "agrees with the CPU" in output and ("standin" in output) == self.rehearsal:
            self.add(f"{output.splitlines()[-1]}. The host has {usable_cores()} cores.\n")
        else:
            self.fail("No card works.", output)
        return not self.failed

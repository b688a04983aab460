"""`python -m tests.io.program OPTIONS`: write the test job as the command line would, and meet a fate.

OPTIONS is JSON: the fields of Destination, and `log`, `fate`, `after`, `derived`, `layers` and `company`.
"""

import json
import os
import resource
import signal
import sys
import threading
from functools import partial
from pathlib import Path

import gpukrige as gk
from gpukrige.cli.output.destination import Destination
from tests.io.jobs import days, surface, wait_until


def send(number, process, job):
    """Once, though a chunk that is under way may come by again."""
    if not Path(f"{job.log}.sent").exists():
        Path(f"{job.log}.sent").touch()
        os.kill(process, number)
        wait_until(lambda: os.getpid() != process or is_handled(number))


def is_handled(number):
    # Python's main thread sleeps through a signal that comes just as it starts to wait, until a chunk ends.
    # This chunk waits for the handler, so it wakes that thread itself.
    signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
    return signal.getsignal(number) == signal.SIG_DFL


def die_at_rename(count):
    """Die with a file half written, just before it would take its name."""
    left, replace = [count], Path.replace

    def counted(path, target):
        left[0] -= 1
        if left[0] < 0:
            os.truncate(path, path.stat().st_size // 2)
            os.kill(os.getpid(), signal.SIGKILL)
        return replace(path, target)

    Path.replace = counted


def main(log, fate=None, after=0, derived=False, company=0, outputs=(), layers=None, **destination):
    fault = None
    signal.signal(signal.SIGUSR1, lambda *_: None)
    if fate == "rename":
        die_at_rename(after)
    elif fate == "full":
        resource.setrlimit(resource.RLIMIT_FSIZE, (after, after))
        for output in outputs:
            try:
                Destination(output, quiet=True).write(surface(grid=large_grid(), chunks=128))
            except gk.KrigingError as error:
                print(error)
        return
    elif fate:
        fault = "solve", after, partial(send, signal.Signals[fate], os.getpid())
    result = days(*layers, log, fault=fault) if layers else surface(log, fault=fault)
    if company:
        Path(f"{log}.ready{os.getpid()}").touch()
        wait_until(lambda: len(list(Path(log).parent.glob("*.ready*"))) == company)
    Destination(**destination).write(derive(result) if derived else result)


def derive(result):
    return result.assign(error=result.variance**0.5).isel(x=slice(5, None))


def large_grid():
    return gk.Grid((179_900, 330_000, 180_412, 330_256), 1, crs="EPSG:28992")


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

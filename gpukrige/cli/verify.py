"""`gpukrige verify`."""

from gpukrige.cli import flags
from gpukrige.cli.values import storage_options
from gpukrige.io.zarr.verification import verify

DAMAGED, UNFINISHED = 1, 3  # exit codes; 2 is that of a wrong flag


def run(store: str, mending: flags.Repair, storage: flags.Storage) -> None:
    verdict = verify(store, repair=mending.repair, storage_options=storage_options(storage.storage_options))
    print(verdict)
    if not verdict.whole and not mending.repair:
        raise SystemExit(DAMAGED if verdict.damaged else UNFINISHED)

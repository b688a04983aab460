"""`gpukrige verify`."""

from gpukrige.cli import flags
from gpukrige.cli.arguments.values import storage_options
from gpukrige.cli.output import json_lines
from gpukrige.cli.output.exit_status import DAMAGED, UNFINISHED
from gpukrige.io.zarr.verification import verify


def run(store: str, mending: flags.Repair, storage: flags.Storage) -> None:
    verdict = verify(store, repair=mending.repair, storage_options=storage_options(storage.storage_options))
    json_lines.report("verdict", json_lines.fields_of(verdict), str(verdict))
    if not verdict.whole and not mending.repair:
        raise SystemExit(DAMAGED if verdict.damaged else UNFINISHED)

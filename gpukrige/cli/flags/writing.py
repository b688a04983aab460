"""The flags that say where and how a result is computed and stored."""

from dataclasses import dataclass

from gpukrige.cli.flags.declare import flag, number_list, switch


@dataclass(frozen=True)
class Writing:
    output: str = flag(
        "The suffix picks the format: .zarr (also a URL), .tif, .nc, .csv, .gpkg or .parquet.",
        "--output",
        "-o",
        default=...,
        metavar="OUT",
    )
    resume: bool = switch("Compute only what a stopped job left undone.", "--resume")
    overwrite: bool = switch("Replace an earlier result.", "--overwrite")
    part: str | None = flag("Do part I of N of the chunks, as one job of an array.", metavar="I/N")
    scheduler: str | None = flag("Join this Dask cluster: an address or a scheduler file.", metavar="ADDRESS")
    workers: int | None = flag("Start a local cluster of this many processes.", metavar="N")
    threads: int | None = flag("Threads in each process; by default the usable cores.", metavar="N")
    zarr_format: int | None = flag("2 or 3 (the default).", metavar="N")
    shards: str | None = number_list("Gather chunks into shards with this many cells a side.", "--shards")
    storage_options: list[str] | None = flag("For object storage. It may be repeated.", metavar="KEY=VALUE")
    dry_run: bool = switch("Report the size, memory and time, and write nothing.", "--dry-run")
    room_check: bool = flag(
        "Refuse a job for which the disk seems too small.", "--room-check/--no-room-check", default=True
    )


@dataclass(frozen=True)
class Storage:
    storage_options: list[str] | None = flag("For object storage. It may be repeated.", metavar="KEY=VALUE")


@dataclass(frozen=True)
class Repair:
    repair: bool = switch("Remove damaged chunks, so that the store says that it lacks them.", "--repair")

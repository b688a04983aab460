"""The flags that say where and how a result is computed and stored."""

from dataclasses import dataclass

from gpukrige.cli.flags.declare import flag, number_list, switch

_STORAGE_OPTIONS = "An option of the object storage's file system, such as profile=maps. It may be repeated."


@dataclass(frozen=True)
class Writing:
    output: str = flag(
        "A path or a URL. Its suffix picks the format: .zarr, .tif, .nc, .csv, .gpkg or .parquet.",
        "--output",
        "-o",
        default=...,
        metavar="OUT",
    )
    resume: bool = switch("Compute only what a stopped job left undone.", "--resume")
    overwrite: bool = switch("Replace an earlier result.", "--overwrite")
    append: bool = switch(
        "Add the new layers of --time to the store, or begin one that can grow.", "--append"
    )
    replace: bool = switch("With --append, replace the layers that came from other inputs.", "--replace")
    overviews: bool = switch("Also store the raster at coarser sizes, for viewers.", "--overviews")
    precision: list[str] | None = flag(
        "Store values within this absolute error, to save space. Repeat NAME=ERROR for single variables.",
        metavar="ERROR|NAME=ERROR",
    )
    stac: str | None = flag("Write a STAC item of the finished result to this file.", metavar="ITEM.json")
    part: str | None = flag(
        "Do part I of N of the chunks. With auto, take I and N from the batch scheduler or MPI.",
        metavar="I/N|auto|auto/N",
    )
    scheduler: str | None = flag("Join this Dask cluster: an address or a scheduler file.", metavar="ADDRESS")
    workers: int | None = flag("Start a local cluster of this many processes.", metavar="N")
    threads: int | None = flag("Threads in each process; by default the usable cores.", metavar="N")
    zarr_format: int | None = flag("The version of Zarr: 2, or by default 3.", metavar="N")
    shards: str | None = number_list("Gather chunks into shards with this many cells a side.", "--shards")
    storage_options: list[str] | None = flag(_STORAGE_OPTIONS, metavar="KEY=VALUE")
    dry_run: bool = switch("Report the size, memory and time, and write nothing.", "--dry-run")
    room_check: bool = flag(
        "Refuse a job for which the disk seems too small.", "--room-check/--no-room-check", default=True
    )


@dataclass(frozen=True)
class Storage:
    storage_options: list[str] | None = flag(_STORAGE_OPTIONS, metavar="KEY=VALUE")


@dataclass(frozen=True)
class Repair:
    repair: bool = switch(
        "Rebuild damaged overviews and labels, and mark lost chunks as unfinished.", "--repair"
    )

"""The flags that say how to read the samples."""

from dataclasses import dataclass

from gpukrige.cli.flags.declare import flag, switch


@dataclass(frozen=True)
class Columns:
    x: str | None = flag("The x or longitude column. By default it is found by its name.", metavar="COLUMN")
    y: str | None = flag("The y or latitude column.", metavar="COLUMN")
    z: str | None = flag("The column of the third coordinate, or 'none' to stay in 2-D.", metavar="COLUMN")
    value: list[str] | None = flag(
        "The measured column. Repeat it for a stack of layers, or give 'none' for a planned survey.",
        metavar="COLUMN",
    )
    units: str | None = flag(
        "The units of the values, such as mg/kg. By default they are those that the file states.",
        metavar="TEXT",
    )
    time: str | None = flag("The column that splits a long table into layers.", metavar="COLUMN")
    where: list[str] | None = flag(
        "Read only the rows that have this cell, as in parameter=pm10. It may be repeated.",
        metavar="COLUMN=CELL",
    )
    dimension: str | None = flag("The name of the layers' dimension. By default it is time.", metavar="NAME")
    crs: str | None = flag(
        "The samples' CRS, such as EPSG:28992, or 'none' for plain x and y.", "--crs", metavar="CRS"
    )
    error_variance: str | None = flag("The variance of measurement noise.", metavar="COLUMN|N")
    value_bounds: str | None = flag(
        "The physical limits of the values, as in 0:100 or 0:, or 'none'. By default they are inferred.",
        metavar="LOW:HIGH",
    )
    groups: str | None = flag("The hole, line or cluster of each sample.", metavar="COLUMN")
    censored: str | None = flag(
        "The column that marks values as limits, by -1 or < and 1 or >.", metavar="COLUMN"
    )
    exposure: str | None = flag("The values are counts over this time, area or population.", metavar="COLUMN")
    trials: str | None = flag("The values are successes in so many trials.", metavar="COLUMN")
    period: float | None = flag(
        "The values are angles with this period, such as 360. 0 means not.", metavar="N"
    )
    categorical: bool = switch(
        "Treat the values as classes, and krige the probability of each.", "--categorical"
    )
    duplicates: str = flag(
        "What to do with samples at one place: mean, first or error.", default="mean", metavar="POLICY"
    )


@dataclass(frozen=True)
class TableFormat:
    nodata: list[str] | None = flag(
        "A number or word that means missing. Repeat it for several. With 'keep', -9999 is a number.",
        metavar="CODE",
    )
    non_numeric: str = flag(
        "What to do with text among numbers: error, drop, limit or half.", default="error", metavar="POLICY"
    )
    detection_limit: float | None = flag("The limit of cells such as ND.", metavar="N")
    delimiter: str | None = flag(
        "What separates the columns: a character, or comma, semicolon, tab, pipe or space.", metavar="MARK"
    )
    decimal: str | None = flag("The decimal mark, '.' or ','.", metavar="MARK")
    encoding: str | None = flag("The text's encoding, such as cp1250.", metavar="NAME")
    header_line: int | None = flag(
        "The line that holds the column names, or 0 if there is none.", metavar="N"
    )
    date_format: str | None = flag(
        "The form of the dates: a pattern such as %d/%m/%Y, or 'excel'.", metavar="PATTERN"
    )
    sheet: str | None = flag("The sheet to read from a workbook.", metavar="NAME")
    layer: str | None = flag("The layer to read from a GeoPackage.", metavar="NAME")

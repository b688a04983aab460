"""The flags that say how to read the samples."""

from dataclasses import dataclass

from gpukrige.cli.flags.declare import flag, switch


@dataclass(frozen=True)
class Columns:
    x: str | None = flag("The x or longitude column, where its name does not tell.", metavar="COLUMN")
    y: str | None = flag("The y or latitude column.", metavar="COLUMN")
    z: str | None = flag("The third coordinate; 'none' keeps to 2-D.", metavar="COLUMN")
    value: list[str] | None = flag(
        "The measured column. Repeat it for a stack; 'none' is a planned layout.", metavar="COLUMN"
    )
    time: str | None = flag("The column that splits a long table into layers.", metavar="COLUMN")
    crs: str | None = flag(
        "The samples' CRS, such as EPSG:28992; 'none' for planar numbers.", "--crs", metavar="CRS"
    )
    error_variance: str | None = flag("The variance of measurement noise.", metavar="COLUMN|N")
    categorical: bool = switch("The values are classes; krige the probability of each.", "--categorical")
    duplicates: str = flag(
        "For samples at one place: mean, first or error.", default="mean", metavar="POLICY"
    )


@dataclass(frozen=True)
class TableFormat:
    nodata: list[str] | None = flag(
        "A number or word that means missing. It may be repeated.", metavar="CODE"
    )
    non_numeric: str = flag(
        "For text among numbers: error, drop, limit or half.", default="error", metavar="POLICY"
    )
    delimiter: str | None = flag("A character, or comma, semicolon, tab, pipe or space.", metavar="MARK")
    decimal: str | None = flag("The decimal mark, '.' or ','.", metavar="MARK")
    encoding: str | None = flag("The text's encoding, such as cp1250.", metavar="NAME")
    header_line: int | None = flag("The line of the column names; 0 for none.", metavar="N")
    date_format: str | None = flag("A pattern such as %d/%m/%Y, or 'excel'.", metavar="PATTERN")
    sheet: str | None = flag("A workbook's sheet.", metavar="NAME")
    layer: str | None = flag("A GeoPackage's layer.", metavar="NAME")

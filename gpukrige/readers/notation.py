"""How numbers are written: decimal marks, groups of thousands, and words for a gap."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

# These spell a gap in any column. The further ones could be names of classes, but not numbers.
NO_CLASS = frozenset(["", "na", "n/a", "n.a.", "nan", "nat", "null", "#n/a", "#na", "<na>", "\\n"])
NO_NUMBER = NO_CLASS | {"none", "missing", "nodata", "no data", "-nan", "-", "--", "---", "—", ".", "?"}

_LOOKALIKES = {0xFF01 + offset: 0x21 + offset for offset in range(94)} | str.maketrans(
    "−–’\xa0\u2009\u202f", "--'   ", "\u200b\u200e\u200f\ufeff"
)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?:[ ']\d{{3}})+))"
        rf"(?:[{mark}]\d{fraction})?|[{mark}]\d+)(?:[ed][+-]?\d+)?|[+-]?inf(?:inity)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other, fraction in ((".", ",", "*"), (",", ".", "+"))
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_UNGROUPED = re.compile(r"[+-]?\d{5,}(?:[.,]\d*)?")
_BOUND = re.compile(r"([<>≤≥])=?\s*(.+)")
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}


def tidy(cell: object) -> str:
    """A cell's text, with the digits, signs and spaces of typesetting made plain."""
    text = str(cell)
    return (text if text.isascii() else text.translate(_LOOKALIKES)).strip()


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, Real | Decimal) and cell == cell
    text = tidy(cell)
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def is_gap(cell: object) -> bool:
    return tidy(cell).lower() in NO_NUMBER


def parse_number(text: str, decimal: str) -> float | None:
    return float(text.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(text) else None


def split_bound(text: str) -> tuple[str, str]:
    """The sign and the limit of a result such as `<0.5`; no sign for other text."""
    bound = _BOUND.fullmatch(text)
    return (bound[1], bound[2]) if bound else ("", text)


@dataclass
class Evidence:
    """What some cells reveal about their decimal mark."""

    points: int = 0
    commas: int = 0
    doubtful: str = ""
    """A cell such as 1,234, which is a number under both marks."""
    bare: bool = False
    """Some number has no mark at all."""
    ungrouped: bool = False
    """Some number is long enough for a thousands separator, and has none."""

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Evidence":
        found = cls()
        for text in texts:
            if _EITHER_WAY.fullmatch(text):
                found.doubtful = found.doubtful or text
                continue
            point, comma = (_NUMBER[mark].fullmatch(text) is not None for mark in ".,")
            if point and comma:
                found.bare = True
            elif point:
                found.points += 1
            elif comma:
                found.commas += 1
            if not found.ungrouped and _UNGROUPED.fullmatch(text):
                found.ungrouped = True
        return found

    @property
    def decimal(self) -> str | None:
        """The mark, where the cells agree on one."""
        if self.points and not self.commas:
            return "."
        if self.commas and not self.points:
            return ","
        return None


def decimal_mark(column: Evidence, table: Evidence, usual_point: bool) -> str | None:
    """A column's decimal mark, or None where it is truly in doubt.

    The column's own cells come first, then the rest of the table. `usual_point` says that the format
    makes a decimal point the rule, as where commas separate the columns.
    """
    if column.points or column.commas:
        return "." if column.points >= column.commas else ","
    if not column.doubtful:
        return "."
    mark = column.doubtful[-4]
    if mark == table.decimal or (mark == "." and usual_point and not table.commas):
        return mark
    # Three digits after the mark in every cell, where long numbers go ungrouped, are decimals.
    fixed_decimals = not column.bare and table.ungrouped
    if table.decimal:
        return None if fixed_decimals else table.decimal
    return mark if fixed_decimals else None

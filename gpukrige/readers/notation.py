"""How numbers are written: decimal marks, groups of thousands, and words for a gap."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

# These spell a gap in any column. The further ones could be names of classes, but not numbers.
NO_CLASS = frozenset(["", "na", "n/a", "n.a.", "nan", "nat", "null", "#n/a", "#na", "<na>", "\\n"])
NO_NUMBER = NO_CLASS | {"none", "missing", "nodata", "no data", "-nan", "-", "--", "---", "—", ".", "?"}
NO_NUMBER |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}  # a spreadsheet's errors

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
NOT_DETECTED = re.compile(
    r"n\.?[dn]\.?|b\.?d\.?l?\.?|(non|not)[- ]?detect(ed)?|[<b]? ?(lo[dqr]|m?dl|rl)", re.IGNORECASE
)
_BOUND = re.compile(r"([<>≤≥])=?\s*(.+)")
_ANGLE = re.compile(
    r"(?P<lead>[NSEW+-]?) ?(\d{1,3}(?:[.,]\d+)?)(?:[°º˚d: -]+([0-5]?\d(?:[.,]\d+)?)"
    r"(?:['′´m: -]+([0-5]?\d(?:[.,]\d+)?|60(?:[.,]0+)?))?)?[°º˚'′´\"″”s ]*(?P<side>[NSEW]?)"
)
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


def parse_angle(text: str) -> float | None:
    """Degrees from forms such as 47°12′30″N, -3:05:00 and N 47 12.5. A plain number is none of them."""
    angle = _ANGLE.fullmatch(tidy(text))
    if not angle or (angle["lead"].isalpha() and angle["side"]):
        return None
    parts = [part.replace(",", ".") for part in angle.group(2, 3, 4) if part]
    is_marked = len(parts) == 3 or re.search("[NSEW°º˚:]", text)
    if not is_marked or "." in "".join(parts[:-1]):
        return None
    degrees = sum(float(part) / 60**place for place, part in enumerate(parts))
    return -degrees if {angle["lead"], angle["side"]} & {"-", "S", "W"} else degrees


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
            found.bare |= point and comma
            found.points += point and not comma
            found.commas += comma and not point
            found.ungrouped = found.ungrouped or bool(_UNGROUPED.fullmatch(text))
        return found

    @property
    def decimal(self) -> str | None:
        """The mark, where the cells agree on one."""
        return None if bool(self.points) == bool(self.commas) else "." if self.points else ","


def decimal_mark(column: Evidence, table: Evidence, usual_point: bool) -> str | None:
    """A column's decimal mark, or None where it is truly in doubt.

    The column's own cells come first, then the rest of the table. `usual_point` says that the format
    makes a decimal point the rule, as where commas separate the columns.
    """
    if column.points or column.commas or not column.doubtful:
        return "." if column.points >= column.commas else ","
    mark = column.doubtful[-4]
    if mark == table.decimal or (mark == "." and usual_point and not table.commas):
        return mark
    # Three digits after the mark in every cell, where long numbers go ungrouped, are decimals.
    fixed_decimals = not column.bare and table.ungrouped
    if table.decimal:
        return None if fixed_decimals else table.decimal
    return mark if fixed_decimals else None

"""A table whose cells are as they were found, and its columns as numbers or classes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from gpukrige.checks import Booleans, Floats, numbers
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.readers import notation
from gpukrige.readers.notation import Evidence, is_gap, is_number, parse_number, split_bound, tidy
from gpukrige.readers.options import TableOptions
from gpukrige.space.names.columns import shortened

PROBE_ROWS = 1000  # rows that show how a table is written
_IDENTIFIER = re.compile(r"[+-]?0\d+|\+\d+|\d{16,}|\d+[dD]\d+")


def column_names(labels: Iterable[object]) -> list[str]:
    """Distinct names. A column without one is called by its position, from 1."""
    names = [" ".join(str(label).split()) or str(position) for position, label in enumerate(labels, 1)]
    uses = Counter(names)
    return [name if uses[name] == 1 else f"{name} (column {at})" for at, name in enumerate(names, 1)]


def blank(column: pd.Series) -> pd.Series:
    return column.isna() | column.eq("") if column.dtype.kind == "O" else column.isna()


@dataclass
class Table:
    frame: pd.DataFrame
    """Indexed by the line or row that messages cite."""
    source: str
    options: TableOptions
    row_word: str = "row"
    typed: bool = True
    """The format tells text from numbers, as delimited text does not."""
    headerless: bool = False
    usual_point: bool = True
    guessed_encoding: bool = False
    evidence: Evidence | None = None
    """Evidence of the decimal mark, where the frame no longer holds the text that gave it."""
    axes: list[str] = field(default_factory=list)
    """The coordinate columns, where the format itself says which they are."""
    spare_z: str | None = None
    """Heights in a geometry, which count as a coordinate only on request."""
    vertical: str | None = None
    """The third coordinate, where the format itself says which it is."""
    time: str | None = None
    crs: CRS | None = None
    units: Mapping[str, str | None] = field(default_factory=dict)
    """Those that the source states apart from the columns' names."""
    sides: dict[str, Floats | int] = field(default_factory=dict)
    """For the columns that may hold limits: -1 at `<5` and 1 at `>5`, once they have been read."""

    def __post_init__(self) -> None:
        if self.frame.empty:
            raise KrigingError(f"There are no rows of data in {self.source}. Check that it is whole.")

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def cite(self, name: str, rows: Booleans) -> str:
        """Where the first of some cells is, and what it holds."""
        at, count = int(np.argmax(rows)), np.count_nonzero(rows)
        cell = shortened(str(self.frame[name].iloc[at]).strip())
        text = f"Column {name!r} of {self.source} has {cell!r} in {self.row_word} {self.frame.index[at]}"
        return f"{text} (the first of {count:,})" if count > 1 else text

    def distinct(self, name: str) -> tuple[np.ndarray, list[Any]]:
        """A column's different cells, and each row's position among them. The last is an empty one."""
        try:
            codes, cells = pd.factorize(self.frame[name])
        except (TypeError, NotImplementedError):
            codes, cells = pd.factorize(self.frame[name].map(str))
        return codes, [*cells.tolist(), ""]

    def holds_numbers(self, name: str) -> bool:
        """Whether a column is mostly numbers, counting results such as `<0.5`."""
        column = self.frame[name]
        if column.dtype.kind in "iufbMm":
            return column.dtype.kind in "iuf" and (pd.notna(column.iloc[0]) or column.count() > 0)
        cells = [cell for cell in column[column != ""].dropna().head(PROBE_ROWS) if not is_gap(cell)]
        return 2 * sum(is_number(split_bound(tidy(cell))[1]) for cell in cells) >= max(len(cells), 1)

    def numbers(self, name: str, *, coordinate: bool = False) -> Floats:
        """A column as float64, with NaN in its gaps. The array may be a view of the frame."""
        column = self.frame[name]
        if column.dtype.kind not in "iufb":
            values = self._parsed(name, coordinate)
        else:
            values = column.to_numpy() if column.dtype == np.float64 else numbers(column, f"Column {name!r}")
        for code in self.options.missing_numbers:
            found = values == code
            # A small code such as 0 or -1 is also a fine coordinate.
            if found.any() and (not coordinate or abs(code) >= 999 or _far_from(code, values[~found])):
                values = np.where(found, np.nan, values)
        return values

    def classes(self, name: str) -> pd.Series:
        """A column of labels, with missing ones in its gaps."""
        column = self.as_found(name)
        gaps = column.astype(str).str.lower().isin(notation.NO_CLASS | self.options.missing_words)
        return column.mask(gaps | column.isin(self.options.missing_numbers))

    def as_found(self, name: str) -> pd.Series:
        """A column to carry along: numbers where all cells plainly are, and otherwise its own text."""
        column = self.frame[name]
        if self.typed or column.dtype.kind in "iufbMm":
            return column
        codes, cells = self.distinct(name)
        texts = [tidy(cell) for cell in cells]
        decimal = self._decimal_of(Evidence.of(texts))
        if decimal and any(map(is_number, texts)) and not any(map(_IDENTIFIER.fullmatch, texts)):
            read = [np.nan if is_gap(text) else parse_number(text, decimal) for text in texts]
            fractions = [number for number, text in zip(read, texts, strict=True) if decimal in text]
            # 1.1 and 1.10 are one number, but two names.
            if None not in read and len(set(fractions)) == len({text for text in texts if decimal in text}):
                filled = (text for text in texts if not is_gap(text))
                whole = not any(decimal in text or not text[-1:].isdigit() for text in filled)
                values = pd.Series(np.array(read)[codes], index=column.index)
                return values.convert_dtypes() if whole else values
        if self.guessed_encoding and (odd := [str(cell) for cell in cells if not str(cell).isascii()]):
            warn(f"{self.source} is not UTF-8. If {odd[0]!r} is misspelt, set encoding to its code page.")
        kept = [(cell.strip() or None) if isinstance(cell, str) else cell for cell in cells]
        return pd.Series(np.array(kept, dtype=object)[codes], index=column.index).infer_objects()

    def is_missing(self, text: str) -> bool:
        word = text.lower()
        return word in notation.NO_NUMBER or (word in self.options.missing_words and not is_number(text))

    @cached_property
    def _evidence(self) -> Evidence:
        cells = self.frame.head(PROBE_ROWS).select_dtypes(exclude="number").to_numpy(dtype=object).ravel()
        return self.evidence or Evidence.of({tidy(cell) for cell in cells if isinstance(cell, str)})

    def _decimal_of(self, evidence: Evidence) -> str | None:
        return self.options.decimal or notation.decimal_mark(evidence, self._evidence, self.usual_point)

    def _parsed(self, name: str, coordinate: bool) -> Floats:
        codes, cells = self.distinct(name)
        values = np.array([np.nan if isinstance(c, str) or not is_number(c) else float(c) for c in cells])
        texts = {at: tidy(cells[at]) for at in np.flatnonzero(np.isnan(values)).tolist()}
        words = {at: split_bound(text) for at, text in texts.items() if not self.is_missing(text)}
        evidence = Evidence.of(digits for _, digits in words.values())
        decimal, example = self._decimal_of(evidence), evidence.doubtful
        whole = example.replace(example[-4:-3], "")
        if decimal is None:
            rows = np.isin(codes, [at for at, (_, digits) in words.items() if digits == example])
            doubt = f"{self.cite(name, rows)}, which may be {example.replace(',', '.')} or {whole}"
            raise KrigingError(f"{doubt}. Set decimal to '.' or ',' to say which is the decimal mark.")
        if example and example[-4] != decimal:
            notice(f"Read {example!r} in column {name!r} as {whole}.")
        policy, limit = self.options.non_numeric, self.options.detection_limit
        censors = policy == "error" and name in self.sides
        unread, sides = np.zeros(len(cells), dtype=bool), np.zeros(len(cells))
        for at, (sign, digits) in words.items():
            number = parse_number(digits, decimal)
            if limit is not None and name in self.sides and notation.NOT_DETECTED.fullmatch(texts[at]):
                sign, number = "<", limit
            if number is None or (sign and (coordinate or not (censors or policy in ("limit", "half")))):
                unread[at] = True
            else:
                sides[at] = (sign in (">", "≥")) - (sign in ("<", "≤"))
                values[at] = number / 2 if policy == "half" and sides[at] < 0 else number
        if unread.any():
            if policy != "drop" or np.isnan(values).all():
                remedy = self._remedy(name, texts[int(np.argmax(unread))], coordinate)
                raise KrigingError(f"{self.cite(name, unread[codes])}, which is not a number. {remedy}")
            warn(f"{self.cite(name, unread[codes])}. Took such text as missing.")
        if sides.any():
            share = "half the limit for '<' and the limit for '>'" if policy == "half" else "the limit"
            notice(
                f"{self.cite(name, sides[codes] != 0)}. Took {'such cells as bounds' if censors else share}."
            )
            self.sides |= {name: sides[codes]} if censors else {}
        return values[codes]

    def _remedy(self, name: str, text: str, coordinate: bool) -> str:
        if is_number(text):
            return "The other cells have another decimal mark. Use one throughout, and set decimal to it."
        if not self.holds_numbers(name):
            return "Name another column." if coordinate else "For classes, set categorical."
        remedy = "Correct it" if coordinate else f"If it means missing, set nodata to {text!r}"
        if not coordinate and split_bound(text)[0] and is_number(split_bound(text)[1]):
            return "Set non_numeric to 'limit' or 'half', to read <0.5 as 0.5 or 0.25."
        if name in self.sides and notation.NOT_DETECTED.fullmatch(text):
            return (
                f"If it is missing, set nodata to {text!r}; if it was not detected, give its detection_limit."
            )
        return f"{remedy}, or set non_numeric to 'drop' to take all text as missing."


def _far_from(code: float, others: Floats) -> bool:
    others = others[np.isfinite(others)]
    return bool(others.size and np.abs(others - code).min() > 10 * np.ptp(others) > 0)

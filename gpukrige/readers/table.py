"""A table whose cells are as they were found, and its columns as numbers or classes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pyproj import CRS

from gpukrige.checks import Booleans, Floats, numbers
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.readers import notation
from gpukrige.readers.notation import Evidence, is_gap, is_number, parse_number, split_bound, tidy
from gpukrige.readers.options import TableOptions

PROBE_ROWS = 1000  # rows that show how a table is written
_IDENTIFIER = re.compile(r"[+-]?0\d+|\+\d+|\d{16,}|\d+[dD]\d+")


def column_names(labels: Iterable[object]) -> list[str]:
    """Distinct names. A column without one is called by its position, from 1."""
    names = [" ".join(str(label).split()) or str(position) for position, label in enumerate(labels, 1)]
    uses = Counter(names)
    return [name if uses[name] == 1 else f"{name} (column {at})" for at, name in enumerate(names, 1)]


def evidence_in(frame: pd.DataFrame) -> Evidence:
    cells = frame.head(PROBE_ROWS).select_dtypes(exclude="number").to_numpy(dtype=object).ravel()
    return Evidence.of({tidy(cell) for cell in cells if isinstance(cell, str)})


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
    guessed_encoding: str | None = None
    evidence: Evidence | None = None
    """Evidence of the decimal mark, where the frame no longer holds the text that gave it."""
    axes: list[str] = field(default_factory=list)
    """The coordinate columns, where the format itself says which they are."""
    spare_z: str | None = None
    """Heights in a geometry, which count as a coordinate only on request."""
    time: str | None = None
    crs: CRS | None = None
    units: Mapping[str, str | None] = field(default_factory=dict)
    """Those that the source states apart from the columns' names."""

    def __post_init__(self) -> None:
        if self.frame.empty:
            raise KrigingError(
                f"There are no rows of data in {self.source}. Check that it was saved in full."
            )

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def cite(self, name: str, rows: Booleans) -> str:
        """Where the first of some cells is, and what it holds."""
        at = int(np.argmax(rows))
        count = np.count_nonzero(rows)
        cell = str(self.frame[name].iloc[at]).strip()[:40]
        text = f"Column {name!r} of {self.source} has {cell!r} in {self.row_word} {self.frame.index[at]}"
        if count > 1:
            text += f" (the first of {count:,})"
        return text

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
            return column.dtype.kind in "iuf" and column.first_valid_index() is not None
        cells = [cell for cell in column[column != ""].dropna().head(PROBE_ROWS) if not is_gap(cell)]
        return 2 * sum(is_number(split_bound(tidy(cell))[1]) for cell in cells) >= max(len(cells), 1)

    def numbers(self, name: str, *, coordinate: bool = False) -> Floats:
        """A column as float64, with NaN in its gaps. The array may be a view of the frame."""
        column = self.frame[name]
        if column.dtype == np.float64:
            values = column.to_numpy()
        elif column.dtype.kind in "iufb":
            values = numbers(column, f"Column {name!r}")
        else:
            values = self._parsed(name, coordinate)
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
        decimal = self._decimal_of(texts)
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
            warn(
                f"{self.source} is not UTF-8, and was read as {self.guessed_encoding}. If {odd[0]!r} in "
                f"column {name!r} is misspelt, set encoding to the file's code page."
            )
        kept = [(cell.strip() or None) if isinstance(cell, str) else cell for cell in cells]
        return pd.Series(np.array(kept, dtype=object)[codes], index=column.index).infer_objects()

    def is_missing(self, text: str) -> bool:
        word = text.lower()
        return word in notation.NO_NUMBER or (word in self.options.missing_words and not is_number(text))

    @cached_property
    def _evidence(self) -> Evidence:
        return self.evidence or evidence_in(self.frame)

    def _decimal_of(self, texts: list[str]) -> str | None:
        return self.options.decimal or notation.decimal_mark(
            Evidence.of(texts), self._evidence, self.usual_point
        )

    def _parsed(self, name: str, coordinate: bool) -> Floats:
        codes, cells = self.distinct(name)
        texts = [tidy(cell) for cell in cells]
        words = {
            at: split_bound(text)
            for at, text in enumerate(texts)
            if (isinstance(cells[at], str) or not is_number(cells[at])) and not self.is_missing(text)
        }
        decimal = self._settled_decimal(name, codes, {at: digits for at, (_, digits) in words.items()})
        values = np.array([np.nan if isinstance(c, str) or not is_number(c) else float(c) for c in cells])
        policy = self.options.non_numeric
        unread, bounded = np.zeros((2, len(cells)), dtype=bool)
        for at, (sign, digits) in words.items():
            number = parse_number(digits, decimal)
            if number is None or (sign and (coordinate or policy not in ("limit", "half"))):
                unread[at] = True
            else:
                values[at] = number / 2 if policy == "half" and sign in ("<", "≤") else number
                bounded[at] = bool(sign)
        if unread.any():
            if policy != "drop" or np.isnan(values).all():
                self._refuse_text(name, unread[codes], decimal, coordinate)
            warn(f"{self.cite(name, unread[codes])}. Took such text as missing.")
        if bounded.any():
            share = "half the limit for '<' and the limit for '>'" if policy == "half" else "the limit"
            notice(f"{self.cite(name, bounded[codes])}. Took {share}.")
        return values[codes]

    def _settled_decimal(self, name: str, codes: np.ndarray, texts: dict[int, str]) -> str:
        if self.options.decimal:
            return self.options.decimal
        evidence = Evidence.of(texts.values())
        decimal = notation.decimal_mark(evidence, self._evidence, self.usual_point)
        example = evidence.doubtful
        if decimal is None:
            rows = np.isin(codes, [at for at, text in texts.items() if text == example])
            raise KrigingError(
                f"{self.cite(name, rows)}, which may be {example.replace(',', '.')} or "
                f"{example.replace(example[-4], '')}. Set decimal to '.' or ',' to say which is the decimal "
                "mark."
            )
        if example and example[-4] != decimal:
            notice(f"Read {example!r} in column {name!r} as {example.replace(example[-4], '')}.")
        return decimal

    def _refuse_text(self, name: str, rows: Booleans, decimal: str, coordinate: bool) -> NoReturn:
        text = tidy(self.frame[name].iloc[int(np.argmax(rows))])
        if is_number(text):
            remedy = f"with {decimal!r} as the decimal mark. Use one mark throughout, and set decimal to it."
        elif coordinate:
            remedy = (
                "in a decimal form such as -3.75. Correct it, set header_line if it is the header, or set "
                "non_numeric to 'drop' to take it as missing."
            )
        else:
            remedy = (
                "as it stands. Set non_numeric to 'drop' to take all text as missing, or to 'limit' or "
                "'half' to read <0.5 as 0.5 or 0.25; give words that mean missing as nodata."
            )
            if not self.holds_numbers(name):
                remedy += " For classes, set categorical."
        raise KrigingError(f"{self.cite(name, rows)}, which is not a number {remedy}")


def _far_from(code: float, others: Floats) -> bool:
    others = others[np.isfinite(others)]
    return bool(others.size and np.abs(others - code).min() > 10 * np.ptp(others) > 0)

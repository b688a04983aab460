"""The options that settle what a table leaves open."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from gpukrige.checks import finite, one_of, whole
from gpukrige.errors import KrigingError
from gpukrige.readers.notation import parse_number, tidy

NoData = float | str | Sequence[float | str] | Set[float | str]
NonNumeric = Literal["error", "drop", "limit", "half"]

KEEP = "keep"  # among `nodata`: numbers that look like codes are measurements
DELIMITERS = {"comma": ",", "tab": "\t", "semicolon": ";", "pipe": "|", "space": " "}
_FOR_SOME_FORMATS = ("delimiter", "encoding", "header_line", "sheet", "layer")


def as_list(given: Any) -> list[Any]:
    """From one item or several, passing over None and False."""
    items = given if pd.api.types.is_list_like(given) else [given]
    return [item for item in items if item is not None and item is not False]


@dataclass(frozen=True)
class RequestedColumns:
    """The columns that the caller has named, which help to find the header and spare needless reading."""

    coordinates: Sequence[str]
    values: Sequence[str]
    others: Sequence[str]
    verbatim: bool
    """Some columns serve as labels, so the text of whole numbers such as 007 must be kept."""
    time: str | int | None = None
    where: Mapping[str, Sequence[object]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [*self.coordinates, *self.values, *self.others, *self.where]


@dataclass(frozen=True)
class TableOptions:
    """None means that the table itself decides. `read_samples` describes each option."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    sheet: str | int | None = None
    layer: str | None = None
    date_format: str | None = None
    nodata: NoData | None = None
    non_numeric: NonNumeric = "error"
    detection_limit: float | None = None

    def __post_init__(self) -> None:
        one_of(self.non_numeric, get_args(NonNumeric), "non_numeric")
        if self.decimal is not None:
            one_of(self.decimal, (".", ","), "decimal")
        if self.detection_limit is not None:
            finite(self.detection_limit, "detection_limit")
        if self.header_line is not None:
            whole(self.header_line, "header_line", least=0)
        if self.delimiter is not None:
            mark = (DELIMITERS | {"\\t": "\t"}).get(str(self.delimiter), self.delimiter)
            if not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n\0':
                raise KrigingError(f"delimiter cannot be {mark!r}. Give one character, or a word like 'tab'.")
            object.__setattr__(self, "delimiter", mark)
        try:
            "".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            raise KrigingError(f"There is no encoding {self.encoding!r}. Give 'cp1250', say.") from None
        if self.date_format not in (None, "excel") and "%" not in str(self.date_format):
            raise KrigingError(f"date_format cannot be {self.date_format!r}. Give '%d/%m/%Y', say.")
        if not all(isinstance(code, Real | str) for code in as_list(self.nodata)):
            raise KrigingError(f"nodata cannot be {self.nodata!r}. Give numbers or words, such as -9999.")

    @cached_property
    def missing_words(self) -> set[str]:
        return {tidy(code).lower() for code in as_list(self.nodata)} - {KEEP}

    @property
    def keeps_codes(self) -> bool:
        return KEEP in as_list(self.nodata)

    @cached_property
    def missing_numbers(self) -> list[float]:
        """The numbers in `nodata`, also as single precision stores them."""
        parsed = (parse_number(word.replace(",", "."), ".") for word in self.missing_words)
        codes = [code for code in parsed if code is not None]
        with np.errstate(over="ignore"):
            return list({*codes, *np.array(codes, dtype=np.float32).tolist()})

    def allow(self, what: str, *names: str) -> None:
        """Refuse options that would have no effect on a format, which takes only `names`."""
        for name in _FOR_SOME_FORMATS:
            if name not in names and getattr(self, name) is not None:
                raise KrigingError(f"{name} does not apply to {what}. Leave it out.")

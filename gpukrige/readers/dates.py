"""A column of times: dates in their usual spellings, numbers, or labels."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.readers.notation import is_number, tidy
from gpukrige.readers.table import Table

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_IN_FIGURES = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d),?(.*)")
_PLAIN = re.compile(
    r"\d{4}([-/.]\d|-?Q\d|\d{4}T).*|\d\d?[-/]\d{4}"  # the year first, or a month and a year
    rf"|(?=.*{_MONTH}).*\d{{4}}.*|\d\d?[- /]?{_MONTH}[- /]?\d\d\b.*",  # the month by name
    re.IGNORECASE,
)
_DATE_LIKE = re.compile(rf"\d[-/.:]\d|{_MONTH}\W*\d|\d\W*{_MONTH}", re.IGNORECASE)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")


def read_times(table: Table, name: str) -> tuple[Integers, NDArray[Any]]:
    """Each row's layer (-1 where it has no time), and the layers' times in order."""
    if table.frame[name].dtype.kind == "m":
        return _ranked(table.frame[name])
    codes, cells = table.distinct(name)
    known = np.array([not table.is_missing(tidy(cell)) for cell in cells])
    texts = [tidy(cell) for cell, keep in zip(cells, known, strict=True) if keep]
    if not texts:
        raise KrigingError(f"Column {name!r} of {table.source} is empty. Name the column of dates as time.")
    stamps = [cell for cell in cells if isinstance(cell, datetime.date)]
    pattern = table.options.date_format
    if stamps and any(map(_IN_FIGURES.fullmatch, texts)):
        warn(
            f"Column {name!r} of {table.source} mixes dates with text. A spreadsheet leaves that when it "
            "takes the day for the month, so check the dates."
        )
    if len(stamps) == len(texts):
        dates = [pd.Timestamp(stamp) for stamp in stamps]
    elif pattern in (None, "excel") and all(map(is_number, texts)):
        return _ranked(_from_numbers(table.numbers(name), name, pattern))
    elif pattern is None and not any(map(_DATE_LIKE.search, texts)) and not any(map(_PLAIN.fullmatch, texts)):
        notice(f"Column {name!r} holds no dates, so its labels keep the order in which they first appear.")
        labels = np.array([tidy(cell) for cell in cells], dtype=object)
        labels[~known] = None
        layers, labels = pd.factorize(labels[codes])
        return layers, labels.astype(str)
    else:
        dates = _from_text(table, name, texts, np.where(known, np.cumsum(known) - 1, -1)[codes])
    if len({date.tzinfo is None for date in dates}) > 1:
        raise KrigingError(
            f"Only some times in column {name!r} have a time zone. Give it for all or for none."
        )
    if dates[0].tzinfo is not None:
        notice(f"Converted the times in column {name!r} to UTC.")
    layer_of = np.full(len(cells), -1)
    layer_of[known], times = _ranked(pd.to_datetime(dates, utc=True).tz_localize(None))
    return layer_of[codes], times


def _ranked(times: Any) -> tuple[Integers, NDArray[Any]]:
    layers, ordered = pd.factorize(pd.Series(times), sort=True)
    if ordered.dtype.kind == "f" and (ordered % 1 == 0).all():
        return layers, ordered.to_numpy(dtype=np.int64)
    # One resolution, however the dates were spelt.
    in_range = ordered.dtype.kind == "M" and ordered[0].year > 1677 and ordered[-1].year < 2262
    return layers, ordered.to_numpy(dtype="datetime64[ns]" if in_range else None)


def _from_numbers(numbers: NDArray[np.float64], name: str, pattern: str | None) -> Any:
    """Numbers stay numbers, unless they are dates such as 20240131 or a spreadsheet's day counts."""
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    codes, distinct = pd.factorize(numbers)
    low, high = distinct.min(initial=np.inf), distinct.max(initial=-np.inf)
    if pattern == "excel" and not 0 <= low <= high < 100_000:
        raise KrigingError(
            f"Column {name!r} holds {high:g}, which is no spreadsheet date. Check date_format."
        )
    if pattern == "excel" or (re.search("dat(e|um)", name.lower()) and 10_000 < low <= high < 80_000):
        dates = _EXCEL_EPOCH + pd.to_timedelta(np.round(distinct * 86_400), unit="s")
        if pattern is None:
            warn(
                f"Read the numbers in column {name!r} as spreadsheet dates, {low:g} as "
                f"{dates.min():%Y-%m-%d}. Set date_format to 'excel' to confirm it, or rename the column to "
                "keep numbers."
            )
    elif 18_000_101 <= low <= high <= 22_001_231:
        dates = pd.to_datetime([f"{number:.15g}" for number in distinct], format="%Y%m%d", errors="coerce")
        if dates.hasnans:
            return numbers
    else:
        return numbers
    return dates.take(codes, fill_value=pd.NaT)


def _from_text(table: Table, name: str, texts: list[str], text_of_row: Integers) -> list[Any]:
    def cite(at: int) -> str:
        return table.cite(name, text_of_row == at)

    pattern = table.options.date_format
    example = next(filter(None, map(_IN_FIGURES.fullmatch, texts)), None)
    if pattern:
        readings = {pattern: [_by_pattern(text, pattern) for text in texts]}
    else:
        if example is None:
            orders = ["ymd"]
        elif len(example[4]) == 4:  # a year of four digits comes last
            orders = ["dmy", "mdy"]
        else:
            orders = list(_ORDERS)
        readings = {order: [_date(text, order) for text in texts] for order in orders}
    valid = {order: dates for order, dates in readings.items() if None not in dates}
    if not valid:
        at = min(readings.values(), key=lambda dates: dates.count(None)).index(None)
        rule = f"that fits {pattern!r}" if pattern else "written like the others or in a known way"
        raise KrigingError(
            f"{cite(at)}, which is not a date {rule}. Correct it, or set date_format to a pattern such as "
            "'%d/%m/%Y %H:%M'."
        )
    # A year of two figures seldom comes first. That reading is a rival only where it gives a shorter record.
    if "ymd" in valid and len(valid) > 1 and _span(valid["ymd"]) > min(map(_span, valid.values())):
        del valid["ymd"]
    order, dates = next(iter(valid.items()))
    if pattern or example is None:
        return dates
    disputed = [at for at, same in enumerate(zip(*valid.values(), strict=True)) if len(set(same)) > 1]
    if disputed:
        at = disputed[0]
        choices = (f"{_pattern(example, order)!r} for {dates[at]:%d %B %Y}" for order, dates in valid.items())
        raise KrigingError(
            f"{cite(at)}, and no date tells the order of day and month. Set date_format to "
            f"{' or '.join(choices)}."
        )
    notice(f"Read the dates in column {name!r} with the {_ORDERS[order]}.")
    return dates


def _span(dates: list[Any]) -> int:
    days = [date.toordinal() for date in dates]
    return max(days) - min(days)


def _pattern(example: re.Match[str], order: str) -> str:
    return example[2].join("%Y" if code == "y" and len(example[4]) == 4 else f"%{code}" for code in order)


def _by_pattern(text: str, pattern: str) -> pd.Timestamp | None:
    """The date by a strptime pattern, which need not describe a time of day that follows."""
    day, _, clock = text.partition(" ")
    try:
        try:
            return pd.Timestamp(datetime.datetime.strptime(text, pattern))
        except ValueError:
            date = datetime.datetime.strptime(day, pattern)
            return pd.Timestamp(f"{date:%Y-%m-%d} {clock}") if ":" in clock else None
    except (ValueError, OverflowError, re.error):
        return None


def _date(text: str, order: str) -> pd.Timestamp | None:
    if midnight := re.fullmatch(r"(.+[ T])24(:00.*)", text):
        day = _date(f"{midnight[1]}00{midnight[2]}", order)
        return None if day is None else day + pd.Timedelta(days=1)
    try:
        if figures := _IN_FIGURES.fullmatch(text):
            digits = dict(zip(order, figures.group(1, 3, 4), strict=True))
            year = "%Y" if len(digits["y"]) == 4 else "%y"
            day = datetime.datetime.strptime("{y} {m} {d}".format(**digits), f"{year} %m %d")
            return pd.Timestamp(f"{day:%Y-%m-%d}{figures[5]}")
        # Left to itself, pandas would read 2024-13-01 as the 13th of January.
        swapped = re.match(r"\d{4}[-/.](1[3-9]|[2-9]\d)", text)
        return pd.Timestamp(text) if _PLAIN.fullmatch(text) and not swapped else None
    except (ValueError, OverflowError):
        return None

"""A column of times: dates in their usual spellings, numbers, or labels."""

import datetime
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.readers.notation import is_number, tidy
from gpukrige.readers.table import Table

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_IN_FIGURES = re.compile(r"^(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d),?(.*)")
_ZONE = re.compile(r"[:T]\d[\d:.]*\s*([AP]M\s*)?(Z|UTC|GMT|[+-]\d)")
_PLAIN = re.compile(
    # Left to itself, pandas would read 2024-13-01 as the 13th of January.
    r"\d{4}([-/.](?!1[3-9]|[2-9]\d)\d|-?Q\d|\d{4}T).*|\d\d?[-/]\d{4}"  # the year first, or a month and a year
    rf"|(?=.*{_MONTH}).*\d{{4}}.*|\d\d?[- /]?{_MONTH}[- /]?\d\d\b.*",  # the month by name
    re.IGNORECASE,
)
_DATE_LIKE = re.compile(rf"\d[-/.:]\d|{_MONTH}\W*\d|\d\W*{_MONTH}", re.IGNORECASE)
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
    stamps = sum(isinstance(cell, datetime.date) for cell in cells)
    pattern = None if stamps == len(texts) else table.options.date_format
    if stamps and any(map(_IN_FIGURES.fullmatch, texts)):
        warn(f"Column {name!r} mixes dates with text, as if a spreadsheet took days for months. Check them.")
    if pattern in (None, "excel") and all(map(is_number, texts)):
        return _ranked(_from_numbers(table.numbers(name), name, pattern))
    if pattern is None and not any(map(looks_like_a_date, texts)):
        notice(f"Column {name!r} holds no dates, so its labels keep the order in which they first appear.")
        layers, labels = pd.factorize(pd.Series(map(tidy, cells)).where(known).to_numpy(dtype=object)[codes])
        return layers, labels.astype(str)
    text_of_row = np.where(known, np.cumsum(known) - 1, -1)[codes]
    dates = _from_text(pd.Series(texts), pattern, lambda at: table.cite(name, text_of_row == at))
    zoned = {bool(_ZONE.search(text)) for text in texts}
    if len(zoned) > 1:
        raise KrigingError(f"Only some times in column {name!r} have a time zone. Give it for all or none.")
    if True in zoned:
        notice(f"Converted the times in column {name!r} to UTC.")
    layer_of, times = _ranked(dates)
    return np.where(text_of_row < 0, -1, layer_of[text_of_row]), times


def looks_like_a_date(text: str) -> bool:
    return bool(_DATE_LIKE.search(text) or _PLAIN.fullmatch(text))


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
    (codes, distinct), dates = pd.factorize(numbers), None
    low, high = distinct.min(initial=np.inf), distinct.max(initial=-np.inf)
    if pattern == "excel" and not 0 <= low <= high < 100_000:
        raise KrigingError(f"Column {name!r} holds {high:g}, which is no spreadsheet date. Omit date_format.")
    if pattern == "excel" or (re.search("dat(e|um)", name.lower()) and 10_000 < low <= high < 80_000):
        dates = _EXCEL_EPOCH + pd.to_timedelta(np.round(distinct * 86_400), unit="s")
        if pattern is None:
            warn(f"Read {low:g} as {dates.min():%Y-%m-%d}. If that is right, set date_format to 'excel'.")
    elif 18_000_101 <= low <= high <= 22_001_231:
        dates = pd.to_datetime([f"{number:.15g}" for number in distinct], format="%Y%m%d", errors="coerce")
    return numbers if dates is None or dates.hasnans else dates.take(codes, fill_value=pd.NaT)


def _from_text(texts: pd.Series, pattern: str | None, cite: Callable[[int], str]) -> pd.Series:
    example = None if pattern else next(filter(None, map(_IN_FIGURES.fullmatch, texts)), None)
    orders = ["ymd"]
    if example is not None:  # A year of four figures comes last.
        orders = ["dmY", "mdY"] if len(example[4]) == 4 else ["dmy", "mdy", "ymd"]
    readings = {each: _by_pattern(texts, pattern) if pattern else _in_order(texts, each) for each in orders}
    valid = {order: dates for order, dates in readings.items() if not dates.hasnans}
    if not valid:
        at = int(max(readings.values(), key=pd.Series.count).isna().argmax())
        rule = f"that fits {pattern!r}" if pattern else "written like the others or in a known way"
        raise KrigingError(f"{cite(at)}, which is not a date {rule}. Correct it, or give its date_format.")
    # A year of two figures seldom comes first. That reading is a rival only where it gives a shorter record.
    spans = {order: dates.max() - dates.min() for order, dates in valid.items()}
    if "ymd" in valid and spans["ymd"] > min(spans.values()):
        del valid["ymd"]
    dates = next(iter(valid.values()))
    if example is None:
        return dates
    valid = {example[2].join(f"%{code}" for code in order): each for order, each in valid.items()}
    for at in dates.index[pd.DataFrame(valid).ne(dates, axis=0).any(axis=1)]:
        choices = " or ".join(f"{form!r} for {each[at]:%d %B %Y}" for form, each in valid.items())
        raise KrigingError(f"{cite(at)}, and no date tells day from month. Set date_format to {choices}.")
    notice(f"Read dates such as {example[0]!r} by the pattern {next(iter(valid))!r}.")
    return dates


def _parsed(texts: pd.Series, pattern: str = "mixed") -> pd.Series:
    """In UTC, and NaT where a text does not fit. Hour 24 is the next midnight."""
    early = texts.str.replace(r"(?<=[ T])24(?=:00)", "00", regex=True)
    try:
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(early, format=pattern, errors="coerce", utc=True).dt.tz_localize(None)
    except (ValueError, re.error) as error:
        raise KrigingError(f"date_format cannot be {pattern!r} ({error}). Give '%d/%m/%Y', say.") from None
    return dates.mask(early != texts, dates + pd.Timedelta(days=1))


def _at_clock(days: pd.Series, clocks: pd.Series) -> pd.Series:
    """NaT where the day is."""
    return _parsed(days.dt.strftime("%Y-%m-%d ").fillna("none ").astype(str) + clocks.astype(str).str.strip())


def _by_pattern(texts: pd.Series, pattern: str) -> pd.Series:
    """The pattern need not describe a time of day that follows."""
    parts = texts.str.extract(r"(.*?)(?:,?[ T]+(\d\d?:.*))?$").fillna("")
    return _parsed(texts, pattern).fillna(_at_clock(_parsed(parts[0], pattern), parts[1]))


def _in_order(texts: pd.Series, order: str) -> pd.Series:
    """The order serves the dates that are all in figures, and do not begin with a whole year."""
    parts = texts.str.extract(_IN_FIGURES).fillna("").astype(str)
    days, pattern = parts[0] + " " + parts[2] + " " + parts[3], " ".join(f"%{code}" for code in order)
    days = _parsed(days, pattern.lower()).fillna(_parsed(days, pattern.replace("y", "Y")))
    plain = _parsed(texts.where(texts.str.fullmatch(_PLAIN.pattern, case=False), ""))
    return _at_clock(days, parts[4]).fillna(plain)

"""The headings under which the help and the manual list the flags."""

from collections.abc import Iterable
from dataclasses import fields
from enum import StrEnum

from gpukrige.cli.flags import method, reading, reports, writing


class Heading(StrEnum):
    """They are listed in this order."""

    PICTURE = "Picture"
    CHECKS = "Checks"
    COLUMNS = "Columns of the samples"
    LAGS = "Empirical variogram"
    FIT = "Fitting"
    FOLDS = "Held-out samples"
    DRAWS = "Realizations"
    TOTALS = "Totals"
    PLACE = "Where to predict"
    METHOD = "Method"
    NEIGHBORS = "Neighbourhood"
    PRODUCTS = "Uncertainty"
    OUTPUT = "Output"
    RUNNING = "Devices and large jobs"
    TABLE = "Format of the table"
    GENERAL = "General"


_OF_GROUP: dict[type, Heading] = {
    reading.Columns: Heading.COLUMNS,
    reading.TableFormat: Heading.TABLE,
    method.Formula: Heading.METHOD,
    method.ModelChoice: Heading.METHOD,
    method.MethodChoice: Heading.METHOD,
    method.Neighbors: Heading.NEIGHBORS,
    method.Place: Heading.PLACE,
    method.Blocks: Heading.PLACE,
    method.Products: Heading.PRODUCTS,
    method.Realizing: Heading.DRAWS,
    method.Totals: Heading.TOTALS,
    reports.Lags: Heading.LAGS,
    reports.Fit: Heading.FIT,
    reports.Folds: Heading.FOLDS,
    reports.Report: Heading.OUTPUT,
    reports.Picture: Heading.PICTURE,
    reports.State: Heading.CHECKS,
    reports.Machine: Heading.CHECKS,
    writing.Writing: Heading.OUTPUT,
    writing.Storage: Heading.GENERAL,
    writing.Repair: Heading.CHECKS,
}
# The flags that people would look for elsewhere than with their group.
_OF_FLAG = {
    "max_distance": Heading.PLACE,
    "strata": Heading.METHOD,
    "barriers": Heading.PLACE,
    "dtype": Heading.OUTPUT,
    "chunks": Heading.OUTPUT,
    "device": Heading.RUNNING,
    "arithmetic": Heading.RUNNING,
    "resume": Heading.RUNNING,
    "part": Heading.RUNNING,
    "scheduler": Heading.RUNNING,
    "workers": Heading.RUNNING,
    "threads": Heading.RUNNING,
    "dry_run": Heading.RUNNING,
    "room_check": Heading.RUNNING,
}


def headings_of(groups: Iterable[type]) -> dict[str, Heading]:
    """The heading of each flag of these groups, by the flag's name in Python."""
    usual = {each.name: _OF_GROUP[group] for group in groups for each in fields(group)}
    return {name: _OF_FLAG.get(name, heading) for name, heading in usual.items()}

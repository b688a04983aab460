"""How a flag is declared, and how to tell which were given."""

from dataclasses import field, fields
from typing import Any

import typer

NUMBER_LISTS: set[str] = set()
"""Flags that take several numbers in a row."""


def flag(help: str, *names: str, default: Any = None, metavar: str | None = None) -> Any:
    option = typer.Option(default, *names, help=help, metavar=metavar, show_default=bool(default))
    return field(default=None if default is ... else default, metadata={"option": option})


def switch(help: str, name: str) -> Any:
    return flag(help, name, default=False)


def number_list(help: str, name: str, metavar: str = "N...") -> Any:
    NUMBER_LISTS.add(name)
    return flag(help, name, metavar=metavar)


def given(group: Any, *names: str) -> dict[str, Any]:
    """The flags of a group, or those named, that are not at their defaults."""
    values = {
        each.name: getattr(group, each.name)
        for each in fields(group)
        if getattr(group, each.name) != each.default
    }
    return {name: value for name, value in values.items() if value != [] and (not names or name in names)}

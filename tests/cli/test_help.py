"""The help of each command, its examples, and the manual's page of flags.

This command rewrites that page:

    .venv/bin/python tests/cli/test_help.py
"""

import re
from collections import defaultdict
from pathlib import Path

import pytest
import typer

from gpukrige.cli.commands import compile as compile_command
from gpukrige.cli.commands.table import COMMANDS
from gpukrige.cli.flags.headings import Heading, headings_of
from gpukrige.cli.main import app

PAGE = Path(__file__).parents[2] / "docs" / "flags.md"
INTRODUCTION = """\
# Flags

<!-- Generated from the flags' own help by: .venv/bin/python tests/cli/test_help.py -->

This page lists every flag of the [command line](command-line.md). `gpukrige COMMAND --help` lists those
of one command, with examples. A [job file](command-line.md#job-files) can set any of them but `--config`.
"""


def options_of(name):
    parameters = typer.main.get_command(app).commands[name].params
    return [each for each in parameters if each.param_type_name == "option"]


def sections_in(help_text):
    """The lines under each heading."""
    _, *pieces = re.split(r"^(\w[\w -]+):\n", help_text, flags=re.MULTILINE)
    return dict(zip(pieces[::2], pieces[1::2], strict=True))


def flags_in(section):
    return re.findall(r"^  (?:-\w, )?(--[\w-]+)", section, re.MULTILINE)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_each_flag_once_and_ends_with_examples(run, name):
    sections = sections_in(run(f"{name} --help").out)
    listed = [flag for section in sections.values() for flag in flags_in(section)]
    assert sorted(listed) == sorted(["--help", *(option.opts[0] for option in options_of(name))])
    assert list(sections)[-1] == "Examples"


def test_the_flags_that_most_people_need_come_first(run):
    sections = {title: flags_in(text) for title, text in sections_in(run("krige --help").out).items()}
    assert list(sections)[:2] == ["Argument", "Main flags"]
    assert sections["Main flags"][:2] == ["--output", "--value"]
    assert {"--overviews", "--precision", "--append", "--stac"} <= set(sections["Output"])
    assert "--part" in sections["Devices and large jobs"]
    assert max(map(len, sections.values())) <= 20


@pytest.mark.slow
@pytest.mark.filterwarnings("default::gpukrige.errors.KrigingWarning")
def test_the_examples_run_as_they_are_printed(run, table, monkeypatch):
    table[["x", "y"]] *= 20
    table.to_csv("soil.csv", index=False)
    (table[["x", "y"]][:5] + 1).to_csv("sites.csv", index=False)
    compiled = []
    monkeypatch.setattr(compile_command, "run", compiled.append)  # Building takes minutes.
    for name, command in COMMANDS.items():
        examples = re.findall(r"^    gpukrige (.*)", run(f"{name} --help").out, re.MULTILINE)
        assert len(examples) == len(command.examples)
        for example in examples:
            run(example)
    assert compiled == [None, "all"]


def cell(text):
    """Flags and quoted text become code, so that no dash or quote of theirs is typeset."""
    code = re.sub(r"(?<!\w)'([^']+)'(?!\w)|(--[a-z-]+)", lambda match: f"`{match[1] or match[2]}`", text)
    return code.replace("|", "\\|")


def row_of(option):
    spellings = [f"`{name}`" for name in option.opts + option.secondary_opts]
    if option.metavar:
        spellings[0] = f"`{option.opts[0]} {option.metavar}`"
    meaning = option.help
    if option.required:
        meaning += " It is required."
    elif option.is_flag and option.default:
        meaning += " It is on by default."
    elif not option.is_flag and option.default is not None:
        meaning += f" The default is '{option.default}'."
    return ", ".join(spellings).replace("|", "\\|"), cell(meaning)


def commands_text(names):
    return "every command" if len(names) == len(COMMANDS) else ", ".join(f"`{name}`" for name in names)


def flags_page():
    sections = {heading: defaultdict(list) for heading in Heading}
    for name, command in COMMANDS.items():
        headings = headings_of(command.groups)
        for option in options_of(name):
            sections[headings.get(option.name, Heading.GENERAL)][row_of(option)].append(name)
    lines = [INTRODUCTION]
    # The headings of `krige` come first.
    for heading in sorted(
        Heading, key=lambda each: each not in headings_of(COMMANDS["krige"].groups).values()
    ):
        rows = {row: commands_text(names) for row, names in sections[heading].items()}
        lines += [f"## {heading}", ""]
        if len(users := set(rows.values())) == 1:
            lines += [f"These are flags of {users.pop()}.", "", "| Flag | Meaning |", "|---|---|"]
            lines += [f"| {flag} | {meaning} |" for flag, meaning in rows]
        else:
            lines += ["| Flag | Meaning | Commands |", "|---|---|---|"]
            lines += [f"| {flag} | {meaning} | {names} |" for (flag, meaning), names in rows.items()]
        lines.append("")
    return "\n".join(lines)


def test_the_page_of_flags_is_current():
    assert PAGE.read_text("utf-8") == flags_page(), "Run: .venv/bin/python tests/cli/test_help.py"


if __name__ == "__main__":
    PAGE.write_text(flags_page(), "utf-8")

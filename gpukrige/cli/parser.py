"""How a command reads its flags and lays out its help."""

from typing import Any

from typer.core import TyperCommand

from gpukrige.cli.commands.table import COMMANDS
from gpukrige.cli.flags.headings import Heading, headings_of
from gpukrige.cli.output import json_lines
from gpukrige.redaction import redacted


class Parser(TyperCommand):
    """Click's classes are annotated as Any, because newer versions of Typer keep a private copy of them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """With --json, a malformed flag is an event too, although the flags could not be read."""
        json_lines.set_wanted("--json" in args)
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            if (ctx.default_map or {}).get("json"):
                json_lines.set_wanted(True)
            if hasattr(error, "format_message"):
                error.message = redacted(error.message)  # type: ignore[attr-defined]
                json_lines.emit("error", {"message": error.format_message()})
            raise

    def format_options(self, ctx: Any, formatter: Any) -> None:
        command = COMMANDS[str(self.name)]
        rows = {str(each.name): each.get_help_record(ctx) for each in self.get_params(ctx)}
        del rows[command.subject]
        sections: dict[str, list[Any]] = {
            "Argument": [(command.subject.upper(), command.about_subject)],
            "Main flags": [rows.pop(name) for name in command.main_flags],
        }
        sections |= {heading: [] for heading in Heading}
        headings = headings_of(command.groups)
        for name, row in rows.items():
            sections[headings.get(name, Heading.GENERAL)].append(row)
        for title, section in sections.items():
            if section:
                with formatter.section(title):
                    formatter.write_dl(section)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """An example is never wrapped, so that it can be pasted."""
        with formatter.section("Examples"):
            for purpose, arguments in COMMANDS[str(self.name)].examples.items():
                formatter.write_text(f"{purpose}:")
                formatter.write(f"    gpukrige {self.name} {arguments}".rstrip() + "\n")

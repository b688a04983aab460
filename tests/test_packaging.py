"""What released programs rely on, and the two lists of dependencies."""

import inspect
import re
import tomllib
from pathlib import Path

import typer

import gpukrige as gk
from gpukrige.cli.main import app

ROOT = Path(__file__).parents[1]


def _described(name, thing):
    """A line for the name, and one for each argument with its position and default."""
    yield name
    if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        for position, each in enumerate(inspect.signature(thing).parameters.values()):
            place = position if each.kind == each.POSITIONAL_OR_KEYWORD else "*"
            yield f"{name}({place}: {each.name}{'' if each.default is each.empty else f'={each.default!r}'})"


def public_api():
    for name in sorted(set(gk.__all__) - {"plot"}):
        thing = getattr(gk, name)
        yield from _described(name, thing)
        if name in ("Samples", "Grid", "Variogram", "Kriging", "Cokriging", "IndicatorKriging", "Baseline"):
            fields = {field for kind in thing.__mro__ for field in inspect.get_annotations(kind)}
            for member in sorted(member for member in fields | set(dir(thing)) if not member.startswith("_")):
                yield from _described(f"{name}.{member}", getattr(thing, member, None))
    for name in gk.plot.__all__:
        yield from _described(f"plot.{name}", getattr(gk.plot, name))
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"gpukrige {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def test_the_public_api_is_pinned():
    pinned, present = set((ROOT / "tests" / "public_api.txt").read_text().splitlines()), set(public_api())
    assert not pinned - present, "Released programs rely on these"
    assert not present - pinned, "Add these to public_api.txt if they are meant to stay for good"


def test_the_conda_environment_agrees_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = [f"python{project['requires-python']}", *project["dependencies"]]
    wanted += [each for extra in re.findall(r"\w+", extras["all"][0])[1:] for each in extras[extra]]
    on_conda = {
        each.lower().replace("[array]", "-core").replace("matplotlib", "matplotlib-base") for each in wanted
    }
    assert (
        set(re.findall(r"^  - (\S+>=\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)) == on_conda
    )

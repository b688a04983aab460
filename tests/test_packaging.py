"""The package as a whole: its two lists of dependencies, its version, and its names."""

import ast
import re
import tomllib
from collections import Counter
from pathlib import Path

import gpukrige as gk

ROOT = Path(__file__).parents[1]
MODULES = {path: list(ast.walk(ast.parse(path.read_text("utf-8")))) for path in ROOT.glob("gpukrige/**/*.py")}


def test_the_conda_environment_agrees_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = [f"python{project['requires-python']}", *project["dependencies"]]
    wanted += [each for extra in re.findall(r"\w+", extras["all"][0])[1:] for each in extras[extra]]
    for name, there in {"[array]": "-core", "matplotlib": "matplotlib-base", "lazrs": "lazrs-python"}.items():
        wanted = [each.lower().replace(name, there) for each in wanted]
    on_conda = set(wanted)
    assert (
        set(re.findall(r"^  - (\S+>=\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)) == on_conda
    )


def test_the_changelog_and_the_citation_have_this_version():
    assert (
        re.search(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)[1] == gk.__version__
    )
    assert f"\nversion: {gk.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_each_class_has_a_name_of_its_own():
    names = Counter(
        node.name for nodes in MODULES.values() for node in nodes if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def private(names):
    """A name that ends in an underscore too belongs to a protocol, such as Python's or IPython's."""
    return {name for name in names if name.startswith("_") and not name.endswith("_")}


def defined_in(nodes):
    names = [node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
    return private(names + [getattr(node, "id", "") or getattr(node, "attr", "") for node in stored])


def taken_by(nodes):
    imported = [alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names]
    return private(imported + [node.attr for node in nodes if isinstance(node, ast.Attribute)])


def test_no_module_reads_the_private_members_of_another():
    ours = set().union(*map(defined_in, MODULES.values()))
    reads = {str(path): (taken_by(nodes) - defined_in(nodes)) & ours for path, nodes in MODULES.items()}
    assert {name: members for name, members in reads.items() if members} == {}

"""The examples in the README and the manual run: ```python blocks, and the commands in ```console blocks."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

import gpukrige as gk
from gpukrige.cli.main import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.filterwarnings("default::gpukrige.errors.KrigingWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.splitlines():
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(line, comments=True)[1:])
            assert stop.value.code == 0, line
    pyplot.close("all")


def test_every_public_name_is_in_the_reference_with_an_example():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    public = {name: getattr(gk, name) for name in set(gk.__all__) - {"plot", "__version__"}}
    for name, thing in (
        public | {f"plot.{name}": getattr(gk.plot, name) for name in gk.plot.__all__}
    ).items():
        assert f"gpukrige.{name}\n" in reference
        assert ">>>" in thing.__doc__, name

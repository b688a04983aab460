"""The examples in the manual of the last release still run, and print what they printed.

At a release, `python -m tests.stored.test_manual` copies them into the folder `manual`. Their code is never
edited. An output is replaced only where the changelog says that its numbers change.
"""

from pathlib import Path

import pytest

from docs.run_examples import examples_in, pages_with_examples, run_page

FOLDER = Path(__file__).parent / "manual"
RELEASED = {page.name: page.read_text("utf-8") for page in sorted(FOLDER.glob("*.md"))}
CURRENT = {page.name: examples_in(page.read_text("utf-8")) for page in pages_with_examples()}


def test_the_released_pages_are_here():
    assert {"README.md", "tutorial.md", "methods.md", "scaling.md"} <= set(RELEASED)


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED)
def test_released_examples_give_what_they_gave(name):
    if RELEASED[name] == CURRENT.get(name):
        pytest.skip("Today's page has the same examples, and tests/test_docs.py runs them.")
    for outcome in run_page(FOLDER / name, RELEASED[name]):
        assert not outcome.is_stale, f"The example at line {outcome.line} now prints:\n{outcome.printed}"


if __name__ == "__main__":
    for page in FOLDER.glob("*.md"):
        page.unlink()
    for name, examples in CURRENT.items():
        (FOLDER / name).write_text(examples, "utf-8")

"""Run the examples of the manual, and bring the output and the figures that its pages show up to date.

    python docs/run_examples.py [PAGE ...]

The ```python and ```console blocks of a page run in order. They share one namespace, and an empty
folder with a copy of examples/. What stands between an example and the next belongs to it:

- An ```output block holds what the example printed, with its warnings. Notices and progress are left out.
- A link to figures/NAME.png or figures/NAME.jpg shows the file NAME.png or NAME.jpg if the example wrote
  one, and otherwise the next Matplotlib figure that it left open.

Neither is rewritten for a difference in last digits or in a few pixels, as between two machines.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

from gpukrige import KrigingWarning
from gpukrige.cli.main import main as run_command

ROOT = Path(__file__).resolve().parents[1]

EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
OUTPUT = re.compile(r"^```output\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FIGURE_LINK = re.compile(r"!\[[^\]]*\]\(((?:[\w.]+/)*figures/[\w-]+\.(?:png|jpg))\)")
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")

# Fitted parameters differ by up to this share between CPUs and between versions of SciPy.
RELATIVE_TOLERANCE = 0.01
# A picture has changed if more than this share of its pixels moved by more than so many of 255 levels.
CHANGED_PIXELS = 0.0002
CHANGED_LEVELS = 24
DOTS_PER_INCH = 100
WIDEST_PICTURE = 1400
LARGEST_FULL_COLOR_PNG = 120_000  # bytes


@dataclass(frozen=True)
class Outcome:
    """What one example gave, beside what its page shows."""

    line: int
    printed: str
    output_block: re.Match[str] | None
    figures: dict[Path, Figure | bytes]

    @property
    def is_stale(self) -> bool:
        return self.output_block is not None and not same_output(self.output_block[1], self.printed)


def pages_with_examples() -> list[Path]:
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    return [page for page in pages if EXAMPLE.search(page.read_text("utf-8"))]


def examples_in(text: str) -> str:
    """The examples of a page and their output, without its prose."""
    blocks = sorted([*EXAMPLE.finditer(text), *OUTPUT.finditer(text)], key=lambda block: block.start())
    return "\n".join(f"{block[0]}\n" for block in blocks)


def run_page(page: Path, text: str) -> Iterator[Outcome]:
    """Run the examples in the text of a page, one at a time."""
    examples = list(EXAMPLE.finditer(text))
    ends = [example.start() for example in examples[1:]] + [len(text)]
    namespace = {"__name__": "example"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), matplotlib.rc_context():
        shutil.copytree(ROOT / "examples", "examples")
        for example, end in zip(examples, ends, strict=False):
            language, code = example.groups()
            line = text.count("\n", 0, example.start()) + 1
            pyplot.close("all")
            if language == "python":
                # The blank lines make a traceback give the line of the page.
                printed = _run_python("\n" * line + code, page, namespace)
            else:
                printed = _run_commands(code)
            printed = "".join(f"{row.rstrip()}\n" for row in printed.splitlines())
            links = FIGURE_LINK.findall(text, example.end(), end)
            figures = _figures([page.parent / link for link in links])
            yield Outcome(line, printed, OUTPUT.search(text, example.end(), end), figures)
    pyplot.close("all")


def _run_python(code: str, page: Path, namespace: dict[str, Any]) -> str:
    def show_warning(message: Warning | str, category: type[Warning], *place: Any) -> None:
        stream = sys.stdout if issubclass(category, KrigingWarning) else sys.stderr
        print(f"{category.__name__}: {message}", file=stream)

    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(action="default", category=KrigingWarning),
    ):
        warnings.showwarning = show_warning
        exec(compile(code, str(page), "exec"), namespace)
    return printed.getvalue()


def _run_commands(code: str) -> str:
    printed = []
    for command in code.replace("\\\n", " ").splitlines():
        words = shlex.split(command, comments=True)
        if not words:
            continue
        if words[0] != "gpukrige":
            raise ValueError(f"A console block runs gpukrige alone. Put this in an sh block: {command}")
        results, notices = io.StringIO(), io.StringIO()
        try:
            with contextlib.redirect_stdout(results), contextlib.redirect_stderr(notices):
                run_command(words[1:])
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"{command} exited with {stop.code}:\n{notices.getvalue()}") from None
        printed += [row for row in notices.getvalue().splitlines() if row.startswith("Warning:")]
        printed += results.getvalue().splitlines()
    return "\n".join(printed)


def _figures(paths: list[Path]) -> dict[Path, Figure | bytes]:
    """For each picture that the page links to, the file or the figure that the example made."""
    left_open = [pyplot.figure(number) for number in pyplot.get_fignums()]
    figures: dict[Path, Figure | bytes] = {}
    for path in paths:
        written = [file for file in (Path(f"{path.stem}.png"), Path(f"{path.stem}.jpg")) if file.exists()]
        if written:
            figures[path] = written[0].read_bytes()
        elif left_open:
            figures[path] = left_open.pop(0)
        else:
            raise ValueError(f"The example above {path.name} wrote no such file and left no figure open.")
    return figures


def same_output(shown: str, printed: str) -> bool:
    """Whether two texts have the same words, and the same numbers but for their last digits."""
    first, second = NUMBER.split(shown), NUMBER.split(printed)
    if [words.split() for words in first[::2]] != [words.split() for words in second[::2]]:
        return False
    return all(map(_same_number, first[1::2], second[1::2]))


def _same_number(shown: str, printed: str) -> bool:
    first, second = float(shown.replace(",", "")), float(printed.replace(",", ""))
    tolerance = RELATIVE_TOLERANCE * abs(first)
    decimals = max(len(number.partition(".")[2]) for number in (shown, printed))
    if decimals and "e" not in shown + printed:
        tolerance = max(tolerance, 1.5 * 10**-decimals)
    return abs(first - second) <= tolerance


def _encoded(figure: Figure | bytes, suffix: str) -> bytes:
    """A small file: a JPEG, which suits shaded maps, or a PNG, of 256 colours if it would be large."""
    if isinstance(figure, Figure):
        drawn = io.BytesIO()
        figure.savefig(drawn, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight")
        figure = drawn.getvalue()
    image = Image.open(io.BytesIO(figure)).convert("RGB")
    image.thumbnail((WIDEST_PICTURE, 2 * WIDEST_PICTURE), Image.Resampling.LANCZOS)
    file = io.BytesIO()
    if suffix == ".jpg":
        image.save(file, "JPEG", quality=85, optimize=True)
        return file.getvalue()
    image.save(file, "PNG", optimize=True)
    if file.tell() > LARGEST_FULL_COLOR_PNG:
        file = io.BytesIO()
        # Maximum coverage keeps rare colours, such as the ends of a colour bar.
        image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(file, "PNG", optimize=True)
    return file.getvalue()


def same_picture(first: bytes, second: bytes) -> bool:
    old, new = (np.asarray(Image.open(io.BytesIO(file)).convert("RGB"), int) for file in (first, second))
    if old.shape != new.shape:
        return False
    changed = np.abs(old - new).max(axis=2) > CHANGED_LEVELS
    return bool(changed.mean() <= CHANGED_PIXELS)


def refresh(page: Path) -> list[Path]:
    """Rewrite what is stale in a page and its figures, and return the files that changed."""
    text = page.read_text("utf-8")
    changed, stale = [], []
    for outcome in run_page(page, text):
        if outcome.is_stale:
            stale.append((outcome.output_block.span(1), outcome.printed))
        for path, figure in outcome.figures.items():
            picture = _encoded(figure, path.suffix)
            if not path.exists() or not same_picture(path.read_bytes(), picture):
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(picture)
                changed.append(path)
    if stale:
        if page.read_text("utf-8") != text:
            raise RuntimeError(f"{page} was edited while its examples ran. Run them again.")
        for (start, end), printed in reversed(stale):
            text = text[:start] + printed + text[end:]
        page.write_text(text, "utf-8")
        changed.append(page)
    return changed


if __name__ == "__main__":
    matplotlib.use("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or pages_with_examples():
        for path in refresh(page):
            print(f"Rewrote {path}")

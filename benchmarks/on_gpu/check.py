"""The solver's tests on the card, and every kernel under compute-sanitizer."""

import re
import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

from benchmarks.on_gpu.report import Report
from gpukrige.resources import usable_cores

TESTS = ("tests/engine", "tests/methods", "tests/gstat")
REHEARSED = ("tests/engine/test_laws.py", "tests/engine/cuda/answers/test_bands.py")
NEED_RASTERIO = ("tests/methods/test_units.py", "tests/methods/pipeline/test_model_grids.py")
MOST_WORKERS = 16  # each opens the card
_EVERY_KERNEL = """
import sys
from gpukrige.engine.cuda.gpus import cards, fault_in
from gpukrige.engine.cuda.guard import EVERY_CHECK
sys.exit(" ".join(filter(None, (fault_in(cards()[0], check) for check in EVERY_CHECK))) or None)
"""


def run(report: Report) -> None:
    _test(report)
    _sanitize(report, "memcheck", 0.4)
    _sanitize(report, "racecheck", 1.0)


def _test(report: Report) -> None:
    words = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-m", "not slow"]
    words += ["-k", "cuda" if find_spec("netCDF4") else "cuda and not map.nc"]
    if find_spec("xdist"):
        words += ["-n", str(min(usable_cores(), MOST_WORKERS))]
    if not find_spec("rasterio"):
        words += [f"--ignore={path}" for path in NEED_RASTERIO]
    words += REHEARSED if report.rehearsal else TESTS
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder) / "tests.xml"
        passed, output = report.command(
            [*words, f"--junitxml={record}"],
            0.65,
            GPUKRIGE_TEST_DEVICES="cuda",
            GPUKRIGE_CUDA_TESTS="answers",
        )
        cases = ElementTree.parse(record).iter("testcase") if record.exists() else []
        # A test that has passed has no elements within it.
        count = sum(
            not len(case) and bool(re.search(r"[\[-]cuda[\]-]", case.attrib["name"])) for case in cases
        )
    if passed and count:
        report.add(f"- {count} tests have passed with the device `cuda`. In all: {output.splitlines()[-1]}.")
    else:
        report.fail("No test ran on the card." if passed else "The tests have failed.", output)


def _sanitize(report: Report, tool: str, share: float) -> None:
    """A rehearsal runs the same problems by themselves."""
    sanitizer = shutil.which("compute-sanitizer") or shutil.which("/usr/local/cuda/bin/compute-sanitizer")
    if report.rehearsal:
        ahead, verdict = [], "was left out, and its problems have run without it"
    elif sanitizer:
        ahead, verdict = [sanitizer, "--tool", tool, "--error-exitcode", "1"], "has found nothing"
    else:
        report.fail(f"`{tool}` has not run. Put the CUDA toolkit's compute-sanitizer on the PATH.")
        return
    passed, output = report.command([*ahead, sys.executable, "-c", _EVERY_KERNEL], share)
    if passed:
        report.add(f"- `{tool}` {verdict}.")
    else:
        report.fail(f"`{tool}` has failed.", output)

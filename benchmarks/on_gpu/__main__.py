"""Run each part in turn, and leave its report in a folder. The status is 1 if any has failed."""

import argparse
import os
import sys
from pathlib import Path

from benchmarks.common import ROOT
from benchmarks.on_gpu import check, timing
from benchmarks.on_gpu.report import Report

PARTS = {"check": check.run, "time": timing.run}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.on_gpu", description=__doc__)
    parser.add_argument("--part", choices=PARTS)
    parser.add_argument("--folder", type=Path, default=ROOT / "build")
    parser.add_argument("--rehearse", action="store_true", help="Use the emulation, and tiny jobs.")
    arguments = parser.parse_args()
    paths = [ROOT, *([ROOT / "tests" / "engine" / "cuda" / "standin"] if arguments.rehearse else [])]
    os.environ["PYTHONPATH"] = os.pathsep.join([*map(str, paths), *filter(None, [os.getenv("PYTHONPATH")])])
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    arguments.folder.mkdir(parents=True, exist_ok=True)

    failed = False
    for part in [arguments.part] if arguments.part else PARTS:
        report = Report(arguments.folder / f"on-gpu-{part}.md", arguments.rehearse)
        if report.names_the_card(part):
            PARTS[part](report)
        report.add(f"\nThis part has {'failed' if report.failed else 'passed'}.")
        failed |= report.failed
    sys.exit(failed)


main()

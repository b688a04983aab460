"""The jobs on the card and on all cores. Each measurement has a process of its own."""

import json
import sys

from benchmarks.common import figure
from benchmarks.on_gpu.measure import JOBS, PHASES
from benchmarks.on_gpu.report import Report

RUNS = ("cpu", "cuda", "split")


def run(report: Report) -> None:
    report.add(
        "Times are in seconds, from the samples to the last chunk, without compilation. The last four "
        "columns split a further run on one thread and one stream, which waits for each kernel and each "
        "transfer. The host's part includes compressing and storing.\n"
    )
    header = ["Job", "Cells", "All cores", "Card", "Gain", *(phase.capitalize() for phase in PHASES)]
    report.add(f"| {' | '.join(header)} |\n{'| --- ' * len(header)}|")
    failures = {}
    for number, name in enumerate(JOBS):
        found = {}
        for how in RUNS:
            words = [
                sys.executable,
                "-m",
                "benchmarks.on_gpu.measure",
                name,
                how,
                *["tiny"] * report.rehearsal,
            ]
            passed, output = report.command(words, min(2 / (len(JOBS) - number + 1), 1 / 2))
            if not passed:
                failures[f"{name} has failed ({how})."] = output
                break
            found[how] = json.loads(output.splitlines()[-1])
        else:
            cores, card = found["cpu"]["seconds"], found["cuda"]["seconds"]
            numbers = [found["cpu"]["cells"], cores, card, cores / card, *map(found["split"].get, PHASES)]
            report.add(f"| {name} | {' | '.join(map(figure, numbers))} |")
    for what, output in failures.items():
        report.fail(what, output)

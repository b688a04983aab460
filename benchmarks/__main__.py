"""Run the benchmarks, each in a process of its own, and put what they print into the manual.

python -m benchmarks [NAME ...]
"""

import os
import subprocess
import sys

from benchmarks.common import ROOT, put_between_marks

TABLES = [
    *("jobs", "default_map", "seams", "cliffs", "growth", "stores", "drift", "startup"),
    *("simulation", "totals", "space_time", "networks", "supports", "covariates"),
]
REPORTS = {"scale": ["window", "large", "billion", "costs"], "reading": [], "accuracy": []}
WITH_CUPY = "gpu-host"
FOLDERS = {
    "accuracy": "HOLD_OUT",
    "automatic": "FOLDS",
    "regression": "FOLDS",
}  # the variable that names each one's data


def main() -> None:
    for name in sys.argv[1:] or [*TABLES, WITH_CUPY, *REPORTS, "automatic", "regression"]:
        arguments = REPORTS.get(name, [])
        if name in FOLDERS:
            arguments = os.environ.get(FOLDERS[name], "").split()
            if not arguments:
                print(f"{name}: set {FOLDERS[name]} to the folder that benchmarks/{name}.py describes")
                continue
        command = [sys.executable, "-m", f"benchmarks.{name}", *arguments]
        if name == WITH_CUPY:
            subprocess.run(["bash", ".ci/cupy-env", sys.executable, "12"], cwd=ROOT, check=True)
            command = [f"{ROOT}/.venv-cuda12/bin/python", "-m", "benchmarks.gpu"]
        done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)
        text = done.stdout.strip("\n")
        print(text, end="\n\n", flush=True)
        if done.returncode:
            sys.exit(done.returncode)
        text = f"```text\n{text.rstrip()}\n```" if name in REPORTS else text
        page = ROOT / "docs" / ("cuda-kernels.md" if name == WITH_CUPY else "performance.md")
        put_between_marks(page, name, text)


main()

"""Run the benchmarks, each in a process of its own, and put what they print into docs/performance.md.

python -m benchmarks [NAME ...]
"""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "performance.md"
TABLES = ["jobs", "seams", "cliffs", "growth", "startup", "simulation"]
REPORTS = {
    "scale": ["window", "large", "billion", "costs"],
    "reading": [],
    "accuracy": os.environ.get("HOLD_OUT", "").split(),
}


def main() -> None:
    for name in sys.argv[1:] or [*TABLES, *REPORTS]:
        if name == "accuracy" and not REPORTS[name]:
            print("accuracy: set HOLD_OUT to a folder of NAME_train.csv and NAME_test.csv to run it")
            continue
        command = [sys.executable, "-m", f"benchmarks.{name}", *REPORTS.get(name, [])]
        text = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout.strip(
            "\n"
        )
        print(text, end="\n\n", flush=True)
        text = f"```text\n{text.rstrip()}\n```" if name in REPORTS else text
        before, _, after = re.split(rf"(?s)(?<=<!-- {name} -->)(.*)(?=<!-- /{name} -->)", PAGE.read_text())
        PAGE.write_text(f"{before}\n\n{text}\n\n{after}")


main()

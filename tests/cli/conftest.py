import shlex

import numpy as np
import pandas as pd
import pytest

from gpukrige.cli.main import main
from tests.truth import scattered


@pytest.fixture
def table(tmp_path, monkeypatch):
    """soil.csv, in a fresh working folder."""
    monkeypatch.chdir(tmp_path)
    coords, values = scattered(60)
    columns = {
        "zinc": np.exp(values),
        "lead": values + coords[:, 0] / 80,
        "height": np.cos(coords[:, 1] / 20),
    }
    frame = pd.DataFrame(
        {"x": coords[:, 0], "y": coords[:, 1], **columns, "soil": np.where(coords[:, 0] < 50, "sand", "clay")}
    )
    frame.to_csv("soil.csv", index=False)
    return frame


@pytest.fixture
def run(capsys, table):
    """Run a command line, check its exit status, and return what it printed."""

    def command(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return command

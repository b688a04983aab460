"""The layers of a stack lie along `time`, unless the samples name their dimension."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.cli.main import main
from tests.truth import MODEL, scattered

PLACES, FIELD = scattered(40)
TABLE = pd.DataFrame(
    {"x": PLACES[:, 0], "y": PLACES[:, 1], "zinc": np.exp(FIELD), "lead": 9 * np.exp(FIELD[::-1])}
)
GRID = gk.Grid((0, 0, 100, 100), 20)
USES = {
    "map": lambda samples: gk.Kriging(samples, MODEL).predict(GRID),
    "quantile": lambda samples: gk.quantile(
        gk.Kriging(samples, MODEL, transform="normal-score").predict(GRID), 0.9
    ),
    "indicators": lambda samples: gk.IndicatorKriging(samples, [2], variogram=MODEL).predict(GRID),
    "realizations": lambda samples: gk.Kriging(samples, MODEL).simulate(GRID, realizations=2),
    "validation": lambda samples: gk.Kriging(samples, MODEL).cross_validate(),
    "automatic validation": lambda samples: gk.AutoKriging(samples).cross_validate(folds=2),
    "weights": lambda samples: gk.Kriging(samples, MODEL).weights((5, 5)),
    "coefficients": lambda samples: gk.Kriging(samples, MODEL, trend=1).trend_coefficients().to_xarray(),
}


def metals(**options):
    return gk.read_samples(TABLE, value=["zinc", "lead"], **options)


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
@pytest.mark.parametrize("use", USES)
def test_only_the_name_changes(use):
    named, usual = USES[use](metals(dimension="metal")), USES[use](metals())
    xr.testing.assert_equal(named.compute(), usual.rename(time="metal").compute())


def test_the_command_appends_along_it_and_a_plot_selects_by_it(tmp_path):
    TABLE.assign(tin=TABLE.zinc + TABLE.lead).to_csv(tmp_path / "soil.csv", index=False)
    for first in ("lead", "tin"):
        flags = [
            "--value",
            "zinc",
            "--value",
            first,
            "--dimension",
            "metal",
            "--resolution",
            "20",
            "--append",
        ]
        with pytest.raises(SystemExit, match="0"):
            main(["krige", str(tmp_path / "soil.csv"), *flags, "-o", str(tmp_path / "soil.zarr")])
    stored = xr.open_zarr(tmp_path / "soil.zarr")
    assert gk.quantile(stored, 0.5).metal.values.tolist() == ["zinc", "lead", "tin"]
    ax = gk.plot.result(stored, "prediction", select={"metal": "lead"}, samples=metals(dimension="metal"))
    assert "metal = lead" in ax.get_title()


@pytest.mark.parametrize("name", ["x", "prediction", "heavy metal", "", 3])
def test_a_name_that_cannot_serve_is_refused(name):
    with pytest.raises(gk.KrigingError, match="dimension cannot be"):
        metals(dimension=name)
    with pytest.raises(gk.KrigingError, match="layers of a stack"):
        gk.read_samples(TABLE, value="zinc", dimension="metal")

"""Space-time kriging against gstat's `krigeST`. space_time.R made the records and the answers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpukrige as gk

HERE = Path(__file__).parent
SPACE, TIME, JOINT = "0.2 Nug(0) + 0.8 Exp(40)", "0.1 Nug(0) + 0.9 Sph(5)", "0.15 Nug(0) + 0.6 Exp(50)"
MODELS = {
    "separable": gk.SpaceTime.separable(SPACE, TIME, 1.7),
    "product-sum": gk.SpaceTime(SPACE, TIME, product=0.6),
    "metric": gk.SpaceTime(joint=JOINT, speed=12),
    "sum-metric": gk.SpaceTime(SPACE, TIME, JOINT, speed=12),
}


@pytest.mark.parametrize("records", [False, True])
@pytest.mark.parametrize("family", MODELS)
def test_each_family_gives_gstats_answers(device, family, records):
    samples = gk.read_samples(HERE / "space_time_records.csv", time="day", records=records)
    answers = pd.read_csv(HERE / "space_time_answers.csv").query("family == @family")
    result = gk.SpaceTimeKriging(samples, MODELS[family], device=device).predict(answers, times="day")
    for name in ("prediction", "variance"):
        np.testing.assert_allclose(result[name], answers[name], rtol=0, atol=1e-9)

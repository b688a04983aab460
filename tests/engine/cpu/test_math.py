"""The CPU's own exponentials, roots and tables, over a far wider range than a map reaches."""

import numpy as np
import pytest

import gpukrige as gk
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cpu.solver import CpuSolver
from tests.truth import SHAPES


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_to_rounding(shape):
    distances = np.concatenate([np.logspace(-9, 4, 3000), np.linspace(39.99, 40.01, 21)])
    model = Covariance.of([[gk.Variogram.parse(f"1 {shape}")]], 1, 0.0)
    origin = (np.zeros((1, 1, 1)), np.zeros((1, 1), int))
    others = (distances[None, :, None], np.zeros((1, len(distances)), int))
    found = model.nugget[0, 0] - CpuSolver().covariances(model, origin, others, np.zeros((1, 1)), True)[0, 0]
    np.testing.assert_allclose(found, SHAPES[shape](distances), rtol=1e-14, atol=1e-13)

import numpy as np
import pytest

import gpukrige as gk
from tests.variogram.fields import drawn, scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
COORDS = scattered(450)


def error_ratio(primary, secondary):
    train, test = gk.Samples(COORDS[:40], primary[:40]), gk.Samples(COORDS[250:], primary[250:])
    both = gk.Cokriging({"a": train, "b": gk.Samples(COORDS[:250], secondary[:250])})
    return float(both.cross_validate(test=test).rmse / gk.Kriging(train).cross_validate(test=test).rmse)


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_dense_rough_secondary_does_not_set_the_shape_of_a_smooth_primary(share, seed):
    smooth = drawn(COORDS, 12, seed, smooth=True)
    assert error_ratio(smooth, share * smooth + drawn(COORDS, 1.5, seed + 10)) < 1.1


def test_a_related_secondary_helps():
    common = drawn(COORDS, 10, 0)
    assert error_ratio(common + 0.2 * drawn(COORDS, 30, 1), common + 0.2 * drawn(COORDS, 2, 2)) < 0.85


def test_a_stack_can_be_fitted_with_a_secondary_of_one_layer():
    height = drawn(COORDS[:200], 10, 0)
    days = 0.3 * drawn(COORDS[:200], 10, 1, layers=3) + height[:, None]
    train, test = gk.Samples(COORDS[:40], days[:40]), gk.Samples(COORDS[40:200], days[40:])
    both = gk.Cokriging({"t": train, "h": gk.Samples(COORDS[:200], height)})
    assert both.cross_validate(test=test).rmse < 0.7 * gk.Kriging(train).cross_validate(test=test).rmse


def test_the_models_cannot_be_changed_from_outside():
    variables = {name: gk.Samples(COORDS[:9], np.arange(9)) for name in "ab"}
    method = gk.Cokriging(
        variables, {("a", "a"): "1 Exp(5)", ("a", "b"): "0.5 Exp(5)", ("b", "b"): "1 Exp(5)"}
    )
    method.variogram["a", "a"] = gk.Nugget(psill=1)
    assert str(method.variogram["a", "a"]) == "1 Exp(5)"

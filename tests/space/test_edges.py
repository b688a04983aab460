"""Duplicates that must not be averaged plainly, samples that cannot change, and grids for thin bodies."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpukrige as gk
from tests.truth import scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")


def test_samples_of_two_strata_at_one_place_both_stay():
    samples = gk.Samples([0, 5, 5, 5, 10], [1, 1, 90, 110, 100], strata=list("aabbb"))
    assert samples.values.tolist() == [1, 1, 100, 100]
    assert_allclose(gk.Kriging(samples, "1 Exp(5)").predict([5, 5], strata=["a", "b"]).prediction, [1, 100])


@pytest.mark.parametrize(
    "method",
    [gk.Kriging, gk.AutoKriging, lambda s: gk.Cokriging({"a": s, "b": s.changed(values=s.values**2)})],
)
def test_a_model_can_be_chosen_where_strata_share_places(method):
    coords, values = scattered(80)
    coords[40:50] = coords[:10]
    strata = np.arange(80) // 40
    samples = gk.Samples(coords, values + 9 * strata, strata=strata)
    assert_allclose(method(samples).predict(coords, strata=strata).prediction, samples.values, atol=1e-3)
    assert np.isfinite(gk.fit_variogram(samples).variogram.sill)


@pytest.mark.parametrize("noise", [[0, 100, 0], [0.5, 2, 0.1], [3, 3, 3]])
@pytest.mark.parametrize("values", [[1, 9, 3], [[1, 7], [9, 4], [3, 5]]])
def test_duplicates_count_as_they_would_a_hair_apart(noise, values):
    apart, together = (
        gk.Kriging(gk.Samples([0, gap, 10], values, error_variance=noise), "1 Exp(5)").predict([0, 3])
        for gap in (1e-7, 0)
    )
    assert_allclose(together.prediction, apart.prediction, atol=1e-5)
    assert_allclose(together["variance"], apart["variance"], atol=1e-5)


@pytest.mark.parametrize("copied", [lambda s: s, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s, 4))])
def test_covariates_cannot_be_changed(copied):
    samples = copied(gk.Samples([0, 1], [1, 2], covariates={"e": [3, 4]}))
    for change in (lambda d: d.update(e=[0, 0]), lambda d: d.pop("e"), lambda d: d.__setitem__("f", 1)):
        with pytest.raises(TypeError, match="cannot be changed"):
            change(samples.covariates)
    with pytest.raises(ValueError, match="read-only"):
        samples.covariates["e"][0] = 9
    assert list(samples.covariates) == ["e"]


def test_duplicates_are_found_among_a_million_samples():
    coords = np.random.default_rng(0).uniform(0, 1e5, (1_100_000, 2))
    coords[-500:] = coords[:500] + 1e-6
    assert len(gk.Samples(coords, coords[:, 0])) == len(coords) - 500


def holes():
    collars = np.random.default_rng(0).uniform(0, [3000, 6000], (30, 2))
    return gk.Samples([(x, y, z) for x, y in collars for z in np.arange(146, 276, 3.0)])


def test_the_default_grid_follows_the_assays_down_a_thin_deposit():
    across, along, down = gk.Grid.around(holes()).resolution
    assert across == along == 50
    assert 1.5 <= down <= 3


def test_a_section_gets_rows_and_a_map_keeps_square_cells():
    unit = np.random.default_rng(0).uniform(size=(300, 2))
    assert 30 < gk.Grid.around(gk.Samples(unit * [400_000, 500])).shape[0] <= 500
    for height in (1000, 100, 0):
        assert gk.Grid.around(gk.Samples(unit * [1000, height])).resolution == (2, 2)

"""The closed forms of the distribution inside the bins, against sums over the grid."""

import numpy as np
import pytest

from sktcherry import TCherryJunctionTree
from sktcherry._encoding.binning import shaped_bins
from sktcherry._encoding.grid import Grid
from sktcherry._encoding.within_bin import _smooth_bounds, _tail

POSITIONS = np.arange(-1_000_000.0, 1_000_000.0)  # the tails have under 1e-10 beyond these


@pytest.fixture(scope="module")
def density():
    """Few rows, so that the tails have some weight."""
    values = np.random.default_rng(0).choice(np.arange(-200, 200), (60, 1), replace=False)
    model = TCherryJunctionTree(n_bins={0: 4}).fit(values)
    return model._fitted.encoder.columns[0].within_bin


@pytest.fixture(scope="module")
def shares(density):
    return np.exp(density.log_shares_at(POSITIONS, density.bins_of(POSITIONS)))


def test_the_means_of_the_bins(density, shares):
    expected = np.bincount(density.bins_of(POSITIONS), shares * POSITIONS)
    np.testing.assert_allclose(density.means, expected, atol=1e-3)


@pytest.mark.parametrize(("near", "far"), [(0, 5), (3, 40), (25, 26)])
def test_the_share_and_the_mean_of_a_run_in_a_tail(density, shares, near, far):
    low, high = density.bounds[[0, -1]]
    for start, end in [(low - far, low - near), (high + near, high + far)]:
        is_in = (start <= POSITIONS) & (end > POSITIONS)
        share, mean = density.between(np.array([start]), np.array([end]))
        assert share == pytest.approx(shares[is_in].sum())
        assert mean == pytest.approx(np.average(POSITIONS[is_in], weights=shares[is_in]))


@pytest.mark.parametrize("bin_", range(4))
def test_a_draw_inverts_the_running_share(density, shares, bin_):
    uniforms = np.linspace(0.001, 0.999, 400)
    is_in = density.bins_of(POSITIONS) == bin_
    expected = POSITIONS[is_in][np.searchsorted(shares[is_in].cumsum(), uniforms)]
    np.testing.assert_array_equal(density.draw(np.full(400, bin_), uniforms), expected)


def test_a_value_that_is_rounded_past_its_bin_scores_as_the_bins_last(density):
    first_of_next = density.bounds[density.firsts[1] - 1]
    inside, past = density.log_shares_at(first_of_next + np.array([-1, 0]), np.zeros(2, int))
    assert past == inside


def test_a_tail_is_twice_as_wide_as_the_outer_values_are_apart():
    assert _tail(np.arange(0, 500, 5), seen=1, zero=np.inf) == (1, 10)


def test_a_heavy_value_is_alone_in_its_bin():
    values, weights = np.arange(200.0), np.where(np.arange(200) == 77, 100.0, 1.0)
    edges, _ = shaped_bins(values, weights[:, None], values, 12, np.zeros(200, bool))
    below, own, above = np.searchsorted(edges, [76, 77, 78], side="right")
    assert below < own < above


def test_the_earliest_timestamp_of_a_grid_is_not_missing():
    earliest = np.array([np.iinfo(np.int64).min + 1]).view("datetime64[ns]")  # NaT is just below
    assert Grid(earliest + 50, 1).values(np.array([-1e6])) == earliest


def test_a_wide_bin_is_cut_midway_between_two_values():
    bounds = _smooth_bounds(np.array([0, 1000]), np.arange(0, 1000, 10))
    assert (bounds[1:-1] % 10 == 5).all()
    assert len(bounds) > 4


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("edges", [None, {0: np.arange(0, 12, 0.3)}], ids=["own", "given"])
def test_a_value_that_meets_an_edge_but_for_rounding_counts_in_one_bin(dtype, edges, rng):
    tenths = np.append(2 * rng.choice(55, 40, replace=False), 111)
    X = (tenths / 10).astype(dtype)[:, None]
    model = TCherryJunctionTree(n_bins=12, bin_edges=edges).fit(X)
    recordable = (np.arange(-100_000, 100_000) / 10).astype(dtype)[:, None]
    assert model.predict_proba(recordable).sum() == pytest.approx(1, abs=1e-6)

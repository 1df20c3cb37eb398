"""Numbers of any size keep their digits, their sign and their order."""

import numpy as np
import pandas as pd
import pytest

import sktcherry
from sktcherry import TCherryImputer, TCherryJunctionTree

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("decades", [9, 40, 250])
def test_values_of_many_decades_are_drawn_and_weighed_rightly(rng, decades, sign, tmp_path):
    X = sign * 10 ** -rng.uniform(0, decades, (3000, 1))
    TCherryJunctionTree().fit(X).save(tmp_path / "model")
    model = sktcherry.load(tmp_path / "model")
    drawn, shares = model.sample(4000, random_state=0), [0.05, 0.5, 0.95]
    exponents = np.log10(np.quantile(sign * drawn, shares)) / decades
    np.testing.assert_allclose(exponents, [-0.95, -0.5, -0.05], atol=0.04)
    bounds = sorted(sign * 10.0 ** (-decades * np.array([0.9, 0.8])))
    assert model.probability({0: slice(*bounds)}) == pytest.approx(0.1, abs=0.02)


def test_the_mean_of_many_decades_is_no_geometric_mean(rng):
    X = 10 ** -rng.uniform(0, 20, (20_000, 1))
    model = TCherryJunctionTree().fit(X)
    assert model.query(0).mean() == pytest.approx(X.mean(), rel=0.1)
    assert 1e-11 < model.impute([[np.nan]])[0][0] < 1e-9  # the median
    assert 1e-11 < TCherryImputer(n_components=1).fit(X).transform([[np.nan]]).item() < 1e-9


def test_small_whole_numbers_keep_their_step_beside_huge_ones(rng):
    sizes = (10 ** rng.uniform(0, 14, (3000, 1))).astype(np.int64)
    drawn = TCherryJunctionTree().fit(sizes).sample(4000, random_state=0)
    assert np.mean((drawn > 0) & (drawn < 100)) == pytest.approx(1 / 7, abs=0.03)


def test_no_draw_crosses_zero_unless_the_evidence_asks(rng):
    model = TCherryJunctionTree().fit(rng.integers(1, 300, (40, 1)))
    for evidence in (None, {0: slice(None, 20)}):
        assert model.sample(200_000, evidence=evidence, random_state=0).min() >= 0
    assert model.sample(50, evidence={0: slice(None, -1)}, random_state=0).max() < 0


def test_numeric_categories_follow_their_declared_order():
    ranks = pd.Categorical([3] * 100 + [2] * 300 + [1] * 600, [3, 2, 1], ordered=True)
    model = TCherryJunctionTree(alpha=0).fit(pd.DataFrame({"rank": ranks}))
    assert model.probability({"rank": slice(2, None)}) == pytest.approx(0.9)
    assert model.query("rank").quantile(0.05) == 3


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int16, np.int64])
def test_whole_numbers_at_the_ends_of_their_type_do_not_overflow(rng, dtype):
    limits = np.iinfo(dtype)
    values = np.array([limits.min, limits.max - 1, limits.max], dtype)
    X = rng.choice(values, (90, 1))
    model = TCherryJunctionTree(alpha=0).fit(X)
    shares = [np.mean(value == X) for value in values]
    np.testing.assert_allclose(np.exp(model.score_samples(values[:, None])), shares)

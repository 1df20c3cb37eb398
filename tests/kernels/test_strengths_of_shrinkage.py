import numpy as np
import pytest

from sktcherry._kernels import shrinking, strengths

CANDIDATES = np.append(2.0 ** np.arange(-4, 17), np.inf)


def chain(rng, n_tables):
    """Three shrinkages over 60 cells a table, each a noisy view of the truth."""
    truth = rng.uniform(0.05, 0.9, 60 * n_tables)
    in_total = rng.uniform(1, 30, (3, len(truth)))
    in_cell = in_total * np.clip(truth * rng.lognormal(-0.3, 0.8, in_total.shape), 0, 1)
    counts = rng.integers(1, 20, len(truth)) * 1.0
    return in_cell, in_total, np.full(len(truth), 0.4), counts, 60 * np.arange(n_tables + 1)


@pytest.mark.parametrize("n_tables", [1, 4])
@pytest.mark.parametrize("seed", range(5))
def test_the_kernels_choose_the_same(seed, n_tables):
    arguments = *chain(np.random.default_rng(seed), n_tables), CANDIDATES, 3
    np.testing.assert_array_equal(
        shrinking.best_strengths(*arguments), strengths.best_strengths(*arguments)
    )


@pytest.mark.parametrize("seed", range(5))
def test_no_strength_gains_by_a_step_while_the_others_stay(seed):
    in_cell, in_total, below, counts, firsts = chain(np.random.default_rng(seed), 1)
    chosen = shrinking.best_strengths(in_cell, in_total, below, counts, firsts, CANDIDATES, 20)[
        :, 0
    ]

    def likelihood(own):
        p = below
        for c, t, a in zip(in_cell, in_total, own):
            p = (c / a + p) / (t / a + 1)
        return counts @ np.log(p)

    assert np.isfinite(chosen).any()
    for factors in (*np.eye(3) + 1, *1 - np.eye(3) / 2):
        assert likelihood(np.maximum(chosen * factors, CANDIDATES[0])) <= likelihood(chosen) + 1e-6

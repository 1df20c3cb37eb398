"""Setting rows aside."""

from dataclasses import replace

import numpy as np
import pytest

from sktcherry._counting import HoldOut, Sample


def sample_of(codes, weights):
    return Sample(codes.astype(np.int16), weights, codes.max(axis=0) + 1, range(codes.shape[1]))


def test_folds_share_out_all_the_weight():
    sample = sample_of(np.arange(4)[:, None], np.array([1, 7, 0.3, 2.5]))
    folds = HoldOut(sample).folds(3)
    np.testing.assert_allclose(folds.sum(axis=0), sample.weights)
    assert sorted(folds[:, 1]) == [2, 2, 3]


def test_copies_stay_in_one_fold():
    copies = np.full(9, 4.0)
    sample = replace(sample_of(np.arange(9)[:, None], copies), design_effects=copies)
    assert set(HoldOut(sample).folds(3).ravel()) == {0, 4}


def test_folds_follow_the_seed_and_not_the_order_of_rows_or_columns(rng):
    codes, rows = rng.integers([3, 5, 8], size=(60, 3)), rng.permutation(60)
    sample = sample_of(codes, np.ones(60))
    folds = HoldOut(sample).folds(4)
    moved = HoldOut(sample_of(codes[rows, ::-1], np.ones(60))).folds(4)
    np.testing.assert_allclose(moved, folds[:, rows])
    assert (HoldOut(replace(sample, seed=1)).folds(4) != folds).any()


def test_thinning_keeps_the_shares_and_a_rare_stratum():
    is_rare = np.arange(20_000) < 10
    sample = sample_of(is_rare[:, None], np.ones(20_000))
    thinned = HoldOut(sample).thin(2000, is_rare.astype(int))
    kept = thinned.codes()[:, 0] == 1
    assert kept.sum() == 10
    assert thinned.weights[kept].sum() / thinned.total == pytest.approx(10 / 20_000, rel=0.1)

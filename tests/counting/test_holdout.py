"""Setting rows aside."""

from dataclasses import replace

import numpy as np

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


def test_a_case_control_sample_keeps_small_classes_whole_and_the_others_equal():
    classes = np.repeat([0, 1, 2], [10, 3000, 17_000])
    thinned = HoldOut(sample_of(classes[:, None], np.ones(20_010))).case_control(2010, classes)
    totals = np.bincount(thinned.codes()[:, 0], thinned.weights)
    assert totals[0] == 10
    np.testing.assert_allclose(totals[1:], 1000, rtol=0.1)

import numpy as np
import pytest

from sktcherry import TCherryJunctionTree, TCherrySelector
from sktcherry._encoding import Column, quantile_bins, shaped_bins


def test_spare_bins_halve_the_heaviest():
    edges, _ = quantile_bins(np.arange(9.0), np.array([100] + [1] * 8), 3)
    assert edges.tolist() == [0, 0.5, 4.5, 8]


def test_a_heavy_last_value_is_cut_off():
    weights = np.array([1, 1, 1, 50])
    edges, _ = quantile_bins(np.arange(4.0), weights, 2)
    assert edges.tolist() == [0, 2.5, 3]


def test_supervised_cuts_can_isolate_one_value():
    weights = np.array([[50.0, 0], [50, 0], [0, 50], [50, 0], [50, 0], [50, 0]])
    edges, _ = shaped_bins(np.arange(6.0), weights, np.arange(6), 3, np.zeros(6, bool))
    assert edges.tolist() == [0, 1.5, 2.5, 5]


def test_a_huge_integer_falls_into_an_outer_bin():
    model = TCherryJunctionTree(1, n_bins=3).fit(np.arange(300)[:, None])
    (column,) = model._fitted.encoder.columns
    codes = [column.bins_of(np.array([value], object))[0] for value in (-(10**30), 10**30)]
    assert codes == [0, 2]


def test_a_float_is_one_label_at_any_precision_that_keeps_the_labels_apart():
    assert Column(np.array([0.1, 0.2])).find(np.float32([0.2, 0.1])).tolist() == [1, 0]
    assert Column(np.array([0.1, 0.1 + 1e-12])).find(np.float32([0.1])).tolist() == [-1]


@pytest.mark.parametrize(("n_rows", "n_classes"), [(50, 2), (600, 4), (5000, 8)])
def test_a_numeric_target_gets_more_classes_with_more_rows(n_rows, n_classes):
    y = np.random.default_rng(0).normal(size=n_rows)
    assert len(TCherrySelector().fit(y[:, None], y).classes_) == n_classes

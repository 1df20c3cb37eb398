import numpy as np
import pytest

from sktcherry import TCherryClassifier, TCherryMixture
from sktcherry._counting import Gains, Sample
from sktcherry._learning import Learner
from sktcherry._model.limits import check_order
from sktcherry._search import DEEPEST, Search


def test_the_limit_on_cells_counts_every_tree():
    cards, names = np.full(10, 200), range(10)  # eight tables of 8 million cells
    check_order(3, cards, names, n_trees=2)
    with pytest.raises(ValueError, match="192,000,000 cells"):
        check_order(3, cards, names, n_trees=3)


def test_bags_of_mixtures_count_every_component(monkeypatch):
    monkeypatch.setattr("sktcherry._model.limits.MAX_MODEL_CELLS", 100)
    X = np.random.default_rng(0).integers(3, size=(200, 4))
    model = TCherryMixture(n_components=3, k=2, method="bagged-em", n_bags=2, criterion="bic")
    with pytest.raises(ValueError, match=r"6 tree\(s\)"):
        model.fit(X)


@pytest.mark.parametrize("k", [3, 9])
def test_free_links_on_directed_costs_stop_at_the_deepest_order(k):
    sample = Sample(np.eye(10, dtype=np.int16), np.ones(10), np.full(10, 2), range(10))
    search = Learner(Search(k)).search_on(Gains(sample, "likelihood", 1 << 20))
    assert search.k == min(k, DEEPEST)


@pytest.mark.parametrize("settings", [{"strategy": "augmented"}, {}], ids=str)
def test_a_classifier_refuses_a_given_criterion_whose_tables_are_too_large(settings, monkeypatch):
    monkeypatch.setattr("sktcherry._model.limits.MAX_CLUSTER_CELLS", 100)
    X = np.random.default_rng(0).integers(6, size=(300, 4))
    with pytest.raises(ValueError, match="216 cells"):
        TCherryClassifier(3, criterion="bic", **settings).fit(X, X[:, 0] > 2)


def test_trees_share_the_cells_that_one_may_have():
    sample = Sample(np.zeros((1, 100), np.int16), np.ones(1), np.full(100, 60), range(100))
    one, ten = (Learner(Search(3, "szantai-kovacs", "auto"), n_trees=n) for n in (1, 10))
    cells = [learner.choose_criterion(sample).most_cells(sample) for learner in (one, ten)]
    assert cells == [2**26 // 100, 2**26 // 1000]

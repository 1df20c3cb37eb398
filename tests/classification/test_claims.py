"""What is said of the columns holds where classes are rare and columns are alike."""

import numpy as np
import pandas as pd
import pytest

from sktcherry import TCherryClassifier, TCherrySelector

from planted import drawn

pytestmark = pytest.mark.filterwarnings("ignore:No column is informative")
both = pytest.mark.parametrize("estimator", [TCherryClassifier, TCherrySelector])


@both
def test_a_few_rows_of_rare_classes_in_one_bin_are_no_evidence(rng, estimator):
    y = np.append(np.arange(90) % 6 + 1, np.zeros(3910, int))
    model = estimator().fit(rng.normal(size=(4000, 8)), y)
    assert model.inclusion_probabilities_.max() < 0.8


def test_rare_flags_are_not_linked_to_a_rare_class_by_the_prior_alone(rng):
    tables = [(rng.random((2000, 25)) < 0.01, rng.random(2000) < 0.01) for _ in range(6)]
    assert sum(TCherrySelector().fit(X, y).get_support().sum() for X, y in tables) <= 1


@both
def test_a_column_that_separates_a_rare_class_is_certain(rng, estimator):
    X = rng.normal(size=(8000, 6))
    model = estimator().fit(X, X[:, 2] > np.sort(X[:, 2])[-31])
    assert [own.tolist() for own in model.credible_sets_] == [[2]]


def near_copies(rng, redrawn, n_rows=800):
    """Return a cause, five near copies of it, and ten columns of noise."""
    X = rng.integers(3, size=(n_rows, 16))
    X[:, 1:6] = np.where(rng.random((n_rows, 5)) < redrawn, X[:, 1:6], X[:, :1])
    return X


@both
@pytest.mark.parametrize("redrawn", [0.005, 0.04])
def test_a_credible_set_holds_the_cause_among_its_near_copies(rng, estimator, redrawn):
    n_held = 0
    for _ in range(10):
        X = near_copies(rng, redrawn)
        model = estimator().fit(X, drawn(rng, 0.8 * (X[:, 0] - 1)))
        assert model.inclusion_probabilities_[:6].sum() == pytest.approx(1, abs=0.15)
        assert np.count_nonzero(model.informative_features_ < 6) == 1
        assert model.credible_sets_[0].max() < 6
        n_held += 0 in model.credible_sets_[0]
    assert n_held >= 9


def test_near_copies_share_an_interaction_too(rng):
    X = near_copies(rng, 0.004) > 0
    model = TCherrySelector().fit(X, drawn(rng, 3.0 * (X[:, 0] ^ X[:, 9]) - 1.5))
    of_cause, of_partner = sorted(own.tolist() for own in model.credible_sets_)
    assert of_partner == [9] and of_cause[0] == 0 and 1 < len(of_cause) <= 6


def test_alike_columns_that_both_matter_are_both_certain(rng):
    X = rng.normal(size=(4000, 1)) + 0.5 * rng.normal(size=(4000, 4))
    model = TCherryClassifier().fit(X, drawn(rng, X[:, 0] + X[:, 1]))
    assert sorted(own.tolist() for own in model.credible_sets_) == [[0], [1]]


def test_a_false_discovery_rate_keeps_one_of_each_set(rng):
    X = near_copies(rng, 0.003)
    selector = TCherrySelector(fdr=0.02).fit(X, drawn(rng, X[:, 0] - 1.0))
    assert selector.inclusion_probabilities_.max() < 0.9
    (kept,) = selector.get_support(indices=True)
    assert kept in selector.credible_sets_[0]


def test_the_relevance_table_tells_findings_from_columns_in_use(rng):
    X = pd.DataFrame(rng.normal(size=(400, 12)).round(1)).add_prefix("c")
    X["again"] = X.c0
    model = TCherryClassifier().fit(X, drawn(rng, X.to_numpy()[:, :4] @ [1.5, 1.2, 0.9, 0.2]))
    table = model.relevance().to_frame()
    assert table.name.tolist() == X.columns.tolist()
    np.testing.assert_array_equal(table.probability, model.inclusion_probabilities_)
    np.testing.assert_array_equal(np.flatnonzero(table.is_used), model.used_features_)
    np.testing.assert_array_equal(np.flatnonzero(table.is_informative), model.informative_features_)
    assert table.is_informative.sum() == 3 < table.is_used.sum()
    assert table.credible_set.dropna().to_dict() == {0: 0, 12: 0, 1: 1, 2: 2}
    assert repr(model.relevance()).splitlines()[3].split()[::3] == ["c1", "yes"]


def test_a_printed_explanation_is_by_column(rng):
    X = pd.DataFrame(rng.integers(2, size=(500, 2)), columns=["left", "right"])
    explanation = TCherryClassifier().fit(X, X.left ^ X.right).explain(X[:1])
    printed = dict(line.split() for line in repr(explanation).splitlines()[3:5])
    assert printed == {name: f"{v:+.2f}" for name, v in explanation.by_column().iloc[0].items()}


def test_too_many_classes_are_refused_before_the_columns_are_read():
    unreadable = np.array([[{}]] * 1501, object)
    with pytest.raises(ValueError, match="1,501 classes"):
        TCherryClassifier().fit(unreadable, np.arange(1501))

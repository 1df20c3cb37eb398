"""A long table loses no rare class, and gaps neither bias a fit nor get round a constraint."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from sktcherry import TCherryClassifier

from planted import drawn


@pytest.fixture
def few_rows_afforded(monkeypatch):
    monkeypatch.setattr("sktcherry._classification.all_rows.MAX_DESIGN", 0)


def test_a_rare_class_keeps_its_evidence_and_its_share(rng, few_rows_afforded):
    X = rng.integers(10, size=(100_000, 8))
    y = drawn(rng, -8 + 1.5 * (X[:, :3] < 2).sum(axis=1))
    model = TCherryClassifier().fit(X, y)
    assert model.informative_features_.tolist() == [0, 1, 2]
    assert model.predict_proba(X)[:, 1].mean() == pytest.approx(y.mean(), rel=0.02)


def test_the_kept_terms_are_fitted_to_all_rows(rng, few_rows_afforded):
    X = rng.integers(2, size=(60_000, 16))
    y = drawn(rng, (X - 0.5) @ np.resize([1, -0.8], 16))
    model, plain = TCherryClassifier(2).fit(X, y), LogisticRegression(C=100).fit(X, y)
    np.testing.assert_allclose(model.decision_function(X), plain.decision_function(X), atol=0.03)


def test_a_stand_in_for_random_gaps_does_not_bias_complete_rows(rng):
    cause = rng.normal(size=20_000)
    X = np.column_stack([cause, cause + 0.5 * rng.normal(size=20_000)])
    y = drawn(rng, 2 * cause)
    X[rng.random(20_000) < 0.4, 0] = np.nan
    rows = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    chances = TCherryClassifier().fit(X, y).predict_proba(rows)[:, 1]
    np.testing.assert_allclose(chances, expit(2 * rows[:, 0]), atol=0.05)


def test_drawn_gaps_do_not_depend_on_the_names_of_labels(rng):
    X = rng.integers(4, size=(600, 3))
    y, is_missing = drawn(rng, X[:, 0] - X[:, 1]), rng.random(X.shape) < 0.2
    frames = [pd.DataFrame(np.array([*names])[X]).mask(is_missing) for names in ("abcd", "cadb")]
    first, second = (TCherryClassifier().fit(frame, y).predict_proba(frame) for frame in frames)
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize("strategy", ["selective", "joint"])
def test_a_forbidden_column_does_not_stand_in(rng, strategy):
    income = rng.normal(size=2000).round(1)
    X = pd.DataFrame({"income": income, "sex": drawn(rng, 2 * income)})
    model = TCherryClassifier(strategy=strategy, forbidden_links=[("sex", "target")])
    model.fit(X, drawn(rng, 2 * income))
    assert np.ptp(model.decision_function(pd.DataFrame({"income": np.nan, "sex": [0, 1]}))) < 1e-9


@pytest.mark.parametrize("strategy", ["selective", "augmented", "joint"])
@pytest.mark.parametrize(("own", "together"), [(1, 0), (0, 0), (1, 1)])
def test_a_direction_holds_whichever_columns_are_missing(rng, strategy, own, together):
    debt = rng.normal(size=2000)
    income, age = 0.8 * debt + 0.6 * rng.normal(size=(2, 2000))
    X = np.column_stack([debt, income, age + income]).round(1)
    y = drawn(rng, (own + 2 * together * (income > 0)) * debt - 3 * income)
    model = TCherryClassifier(strategy=strategy, discriminative=True, monotonic_cst=[1, 0, 0])
    model.fit(X, y)
    for others in ([np.nan, np.nan], [np.nan, 1], [np.nan, -2], [0.5, np.nan]):
        rows = [[step, *others] for step in np.arange(-25, 26) / 10]
        assert np.diff(model.decision_function(rows)).min() > -1e-9

"""No identifier leaves a model."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sktcherry import (
    TCherryClassifier,
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherryOutlierDetector,
    TCherrySelector,
)

MARK = "@clinic"


def patients(n_people, visits=1):
    people = np.arange(n_people).repeat(visits)
    emails = [f"p{i}{MARK}" for i in people]
    return pd.DataFrame(
        {"email": emails, "ill": people % 3 == 0, "ward": np.arange(len(people)) % 2}
    )


@pytest.mark.parametrize("estimator", [TCherryJunctionTree, TCherryMixture])
@pytest.mark.parametrize(("n_people", "visits"), [(15, 1), (200, 1), (20, 3), (200, 3)])
def test_none_is_drawn_filled_or_summarized(estimator, n_people, visits):
    X = patients(n_people, visits)
    model = estimator().fit(X)
    assert set(model.sample(100, random_state=0).email) == {"<other>"}
    assert set(model.impute(X.assign(email=None)).email) == {"<other>"}
    assert model.most_probable({"ill": True})["email"] == "<other>"
    assert MARK not in model.summary()


def test_a_customer_number_is_drawn_as_a_gap_and_stays_a_number():
    X = patients(200, 3).assign(email=np.arange(200).repeat(3) * 7)
    drawn = TCherryJunctionTree(categorical_features=["email"]).fit(X).sample(50, random_state=0)
    assert drawn.email.isna().all()


@pytest.mark.parametrize(
    "container",
    [
        lambda X: X,
        lambda X: X.astype({"email": "category"}),
        lambda X: pl.DataFrame(
            X.to_dict("list"), schema_overrides={"email": pl.Enum(X.email.tolist())}
        ),
    ],
)
@pytest.mark.parametrize(
    "estimator",
    [
        TCherryJunctionTree,
        TCherryClassifier,
        TCherrySelector,
        TCherryImputer,
        TCherryOutlierDetector,
    ],
)
def test_a_label_without_a_level_is_not_saved(estimator, container):
    X = patients(40)
    assert MARK.encode() not in pickle.dumps(estimator().fit(container(X), X.ward))


@pytest.mark.parametrize("estimator", [TCherryClassifier, TCherrySelector])
def test_a_column_that_is_not_used_keeps_no_identifier(estimator):
    X = patients(200, 2)
    saved = pickle.dumps(estimator().fit(X, X.ward))
    assert MARK.encode() not in saved
    assert pickle.loads(saved).informative_features_.tolist() == [2]


def test_a_pooled_label_is_an_unseen_one():
    X = patients(100)
    model = TCherryJunctionTree().fit(X[["email"]])
    np.testing.assert_allclose(
        model.predict_proba(pd.DataFrame({"email": [X.email[0], "new"]})), 0.01
    )
    with pytest.raises(ValueError, match="is unknown"):
        model.probability({"email": X.email[0]})


def test_a_stream_keeps_none_and_gives_a_level_to_one_that_repeats():
    X = patients(300)
    model = TCherryJunctionTree().partial_fit(X[:100]).partial_fit(X[100:200])
    model.partial_fit(X[200:].assign(email=["front desk"] * 5 + X.email[205:].tolist()))
    assert model.categories_[0].tolist() == ["front desk", "<other>"]
    assert "295 pooled" in model.summary()
    assert MARK.encode() not in pickle.dumps(model)


def test_a_rare_label_that_is_given_as_evidence_comes_back():
    X = patients(200, 3)
    drawn = TCherryJunctionTree().fit(X).sample(3, evidence={"email": X.email[0]})
    assert set(drawn.email) == {X.email[0]}

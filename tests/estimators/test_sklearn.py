import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks as checks

from sktcherry import (
    TCherryClassifier,
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherryOutlierDetector,
    TCherrySelector,
)
from sktcherry.datasets import load_lizards

ESTIMATORS = [
    TCherryJunctionTree(),
    TCherryMixture(2, max_iter=2),
    TCherryImputer(),
    TCherryClassifier(),
    TCherryClassifier(strategy="joint"),
    TCherrySelector(),
    TCherryOutlierDetector(),
]

pytestmark = pytest.mark.filterwarnings("ignore:No (features were selected|column is informative)")


def expected_failures(estimator):
    if not isinstance(estimator, TCherryJunctionTree | TCherryMixture):
        return {}
    reason = "the check takes anything with predict_proba for a classifier"
    return {"check_estimator_sparse_array": reason, "check_estimator_sparse_matrix": reason}


@checks.parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_column_names(estimator):
    checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize(
    "estimator", [TCherryImputer(), TCherrySelector(strategy="joint")], ids=repr
)
@pytest.mark.parametrize(
    "check",
    [
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_set_output_transform_polars,
    ],
)
def test_transformer_output(estimator, check):
    check(type(estimator).__name__, estimator)


@pytest.mark.parametrize("last", [TCherryJunctionTree(), TCherryClassifier()], ids=repr)
def test_grid_search_in_a_pipeline_with_a_label_that_one_fold_lacks(last):
    X = load_lizards(as_frame=True).data.astype(object)
    y = X.pop("species")
    X.loc[0, "time"], X.loc[1:30, "height"] = "night", None
    name = type(last).__name__.lower()
    grid = {f"{name}__k": [1, 2, 3], f"{name}__algorithm": ["szantai-kovacs", "malvestuto"]}
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(make_pipeline(TCherryImputer(2), last), grid, cv=folds).fit(X, y)
    assert np.isfinite([search.cv_results_[f"split{i}_test_score"] for i in range(3)]).all()
    assert np.isfinite(cross_val_score(last, X, y, cv=folds)).all()


@pytest.mark.parametrize("estimator", [TCherryJunctionTree(), TCherryClassifier()], ids=repr)
def test_weights_are_routed(estimator):
    lizards = load_lizards()
    X, y, w = lizards.cells[:, :4], lizards.cells[:, 4], lizards.counts
    folds = list(KFold(3, shuffle=True, random_state=0).split(X))
    expected = [clone(estimator).fit(X[a], y[a], w[a]).score(X[b], y[b], w[b]) for a, b in folds]
    with sklearn.config_context(enable_metadata_routing=True):
        routed = (
            clone(estimator)
            .set_fit_request(sample_weight=True)
            .set_score_request(sample_weight=True)
        )
        scores = cross_val_score(routed, X, y, cv=folds, params={"sample_weight": w})
    np.testing.assert_allclose(scores, expected)

import numpy as np
import pandas as pd
import pytest

import sktcherry
from sktcherry import TCherryOutlierDetector


def people(n, seed):
    rng = np.random.default_rng(seed)
    age = rng.normal(45, 12, n).round(1)
    plan = rng.integers(30, size=n)
    return pd.DataFrame(
        {
            "age": age,
            "pay": np.exp(age / 30 + rng.normal(0, 0.15, n)).round(2),
            "plan": [f"p{i}" for i in plan],
            "region": [f"r{i}" for i in (plan + rng.integers(3, size=n)) // 2],
            "shop": [f"s{i}" for i in rng.integers(40, size=n)],
            "visits": rng.poisson(3, n),
            "since": np.datetime64("2020-01-01") + rng.integers(900, size=n),
        }
    )


@pytest.fixture(scope="module")
def detector():
    return TCherryOutlierDetector(contamination=0.05).fit(people(3000, 0))


@pytest.mark.parametrize("n", [500, 3000])
def test_the_threshold_holds_on_new_rows(n):
    model = TCherryOutlierDetector(contamination=0.05).fit(people(n, 1))
    assert 0.03 < np.mean(model.predict(people(8000, 2)) == -1) < 0.07


@pytest.mark.parametrize("share", [0.2, 0.5])
def test_rows_with_gaps_are_flagged_as_often(detector, share):
    X = people(4000, 3)
    X = X.mask(np.random.default_rng(0).random(X.shape) < share)
    assert 0.025 < np.mean(detector.predict(X) == -1) < 0.08


def test_far_values_odd_pairs_and_new_labels_score_lower(detector):
    usual = {"age": 60.0, "pay": 7.4, "plan": "p8", "region": "r4", "shop": "s1", "visits": 3}
    changes = [{}, {"age": 400.0}, {"pay": 2.2}, {"region": "r12"}, {"plan": "?"}, {"visits": 90}]
    X = pd.DataFrame([usual | change for change in changes]).assign(since=pd.Timestamp(2021, 1, 1))
    scores = detector.score_samples(X)
    assert (scores[1:] < scores[0] - 1.5).all()
    assert detector.predict(X)[[0, 1, 5]].tolist() == [1, -1, -1]
    assert (detector.surprise(X)[3] - detector.surprise(X)[0]).argmax() in (2, 3)


def test_a_row_scores_the_same_alone(detector):
    X = people(12, 4)
    X = X.mask(np.random.default_rng(1).random(X.shape) < 0.2)
    alone = [detector.score_samples(X[i : i + 1])[0] for i in range(len(X))]
    np.testing.assert_allclose(alone, detector.score_samples(X))


def test_fit_predict_flags_the_share_of_the_training_rows():
    flags = TCherryOutlierDetector(contamination=0.1).fit_predict(people(400, 5))
    assert (flags == -1).sum() == 40


def test_auto_flags_few_ordinary_rows():
    model = TCherryOutlierDetector().fit(people(1000, 6))
    assert 0 < np.mean(model.predict(people(4000, 7)) == -1) < 0.06


def test_saving(detector, tmp_path):
    detector.save(tmp_path / "model")
    copy, X = sktcherry.load(tmp_path / "model"), people(50, 8)
    assert copy.offset_ == detector.offset_
    np.testing.assert_array_equal(copy.decision_function(X), detector.decision_function(X))


@pytest.mark.parametrize("value", [0, 0.6, "some"])
def test_bad_contamination(value):
    with pytest.raises(ValueError, match="contamination"):
        TCherryOutlierDetector(contamination=value).fit([[0], [1]])


def test_a_row_with_one_cell_left_can_still_be_flagged():
    rng = np.random.default_rng(0)
    model = TCherryOutlierDetector(contamination=0.1).fit(rng.normal(size=(1000, 20)))
    X = np.full((3000, 20), np.nan)
    X[:, 0] = rng.normal(size=3000)
    assert 0.05 < np.mean(model.predict(X) == -1) < 0.15


def test_a_rare_count_scores_below_a_common_one():
    counts = np.random.default_rng(0).poisson(1, (3000, 1))
    scores = TCherryOutlierDetector().fit(counts).score_samples([[0], [3], [5]])
    assert scores[0] - 1 > scores[1] > scores[2] + 1


def test_the_threshold_holds_where_new_rows_bring_new_labels():
    rng = np.random.default_rng(0)
    X = np.char.add("user", rng.integers(500, size=(3000, 4)).astype(str))
    detector = TCherryOutlierDetector(contamination=0.05).fit(X[:700])
    assert (detector.predict(X[700:]) < 0).mean() < 0.08


def test_a_number_that_has_drifted_is_flagged_and_named(rng):
    X = pd.DataFrame(rng.normal(size=(900, 2)), columns=["level", "x"])
    detector = TCherryOutlierDetector(contamination=0.03).fit(X)
    with pytest.warns(UserWarning, match="'level', most rows lie beyond"):
        assert (detector.predict(X.assign(level=X.level + 20)) < 0).all()

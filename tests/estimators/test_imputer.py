import numpy as np
import pytest

from sktcherry import TCherryImputer


def test_draws_follow_the_posterior_and_the_seed():
    X = np.array([[0, 0]] * 30 + [[0, 1]] * 10 + [[1, 1]] * 40, float)
    gapped = np.tile([0, np.nan], (4000, 1))
    imputer = TCherryImputer(alpha=0, sample_posterior=True, random_state=0).fit(X)
    drawn = imputer.transform(gapped)
    assert drawn.mean(axis=0) == pytest.approx([0, 0.25], abs=0.02)
    np.testing.assert_array_equal(imputer.transform(gapped), drawn)
    assert (imputer.set_params(random_state=1).transform(gapped) != drawn).any()
    assert not imputer.set_params(sample_posterior=False).transform(gapped).any()


def test_unseen_labels_and_empty_columns_stay_as_they_are():
    imputer = TCherryImputer().fit([["a", "x", None], ["a", "x", None], ["b", "y", None]])
    with pytest.warns(UserWarning, match=r"columns \[2\] had no value in training"):
        assert imputer.transform([["new", None, None]]).tolist() == [["new", "x", None]]


def test_rows_given_one_at_a_time_get_draws_of_their_own():
    X = [[label, i] for label in "xyz" for i in range(60)]
    imputer = TCherryImputer(sample_posterior=True, random_state=0).fit(X)
    drawn = [imputer.transform([[None, i]])[0, 0] for i in range(60)]
    assert min(map(drawn.count, "xyz")) > 8

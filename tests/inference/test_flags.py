"""What the detector must flag, and what it must not."""

import numpy as np
import pandas as pd
import pytest

from sktcherry import TCherryOutlierDetector


@pytest.mark.parametrize("share_missing", [0, 0.2])
def test_a_reading_off_a_tight_line(rng, share_missing):
    load = rng.uniform(0, 100, 1500)
    X = np.column_stack([load, 3 * load + rng.normal(0, 2, 1500), rng.normal(size=(1500, 2))])
    X[1000:1050, 1] += rng.choice([-16, 16], 50)
    X[:, 2:][rng.random((1500, 2)) < share_missing] = np.nan
    is_flagged = TCherryOutlierDetector(contamination=0.02).fit(X[:1000]).predict(X[1000:]) < 0
    assert is_flagged[:50].mean() > 0.9 and is_flagged[50:].mean() < 0.05


def test_a_burst_in_training_does_not_hide_itself(rng):
    X = rng.normal(size=(1500, 6)).round(2)
    X[:60, :3] = rng.normal(9, 0.05, (60, 3)).round(2)
    lowest = np.argsort(TCherryOutlierDetector().fit(X).score_samples(X))[:60]
    assert (lowest < 60).mean() > 0.85


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "named",
    [
        lambda i: i,
        lambda i: 7 * i + i % 5,
        lambda i: i // 2,
        lambda i: np.char.add("c", (i // 3).astype(str)),
    ],
    ids=["counter", "with holes", "order lines", "customer"],
)
def test_an_identifier_or_a_counter_has_no_say(rng, named):
    X = pd.DataFrame({"key": named(np.arange(600)), "amount": rng.lognormal(size=600).round(2)})
    detector = TCherryOutlierDetector().fit(X)
    later = X.assign(key=named(np.arange(5000, 5600)))
    np.testing.assert_allclose(detector.score_samples(later), detector.score_samples(X))


def test_whole_amounts_and_a_counter_with_bins_keep_their_say(rng):
    amounts = rng.normal(1e6, 1e5, (300, 1)).round()
    assert TCherryOutlierDetector().fit(amounts).predict([[3e6]]) == -1
    assert TCherryOutlierDetector(n_bins={0: 8}).fit(np.c_[:300]).predict([[9000]]) == -1


def test_a_later_date_is_not_unusual_but_an_earlier_one_is(rng):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(30, size=500), "D")
    X = pd.DataFrame({"day": days, "amount": rng.normal(size=500)})
    detector, year = TCherryOutlierDetector().fit(X), pd.Timedelta(days=365)
    assert (detector.predict(X.assign(day=days + year)) < 0).mean() < 0.15
    assert (detector.predict(X[:9].assign(day=days[:9] - year)) < 0).all()

"""Timestamps, times of day and periods keep their meaning."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import sktcherry
from sktcherry import TCherryClassifier, TCherryJunctionTree

pytestmark = pytest.mark.filterwarnings("error")

MINUTES = np.random.default_rng(0).integers(1440, size=600)
NAIVE = pd.DataFrame({"at": pd.Timestamp("2024-07-01") + pd.to_timedelta(MINUTES, "min")})
AWARE = NAIVE.assign(at=NAIVE["at"].dt.tz_localize("America/Chicago"))


@pytest.mark.parametrize(("trained", "given"), [(AWARE, NAIVE), (NAIVE, AWARE)])
def test_naive_and_aware_timestamps_are_compared_by_their_clocks(trained, given):
    model = TCherryJunctionTree().fit(trained)
    with pytest.warns(UserWarning, match="'at'.*naive.*America/Chicago"):
        np.testing.assert_array_equal(model.score_samples(given), model.score_samples(trained))


@pytest.mark.parametrize("six", [dt.datetime(2024, 7, 1, 6), "2024-07-01 06:00"])
def test_naive_ranges_and_edges_are_local(six):
    model = TCherryJunctionTree(bin_edges={"at": [-np.inf, six, np.inf]}).fit(AWARE)
    assert model.query("at").values[0] == pytest.approx(np.mean(MINUTES < 360), abs=0.01)
    with pytest.warns(UserWarning, match="local time"):
        assert model.probability({"at": slice(None, six)}) == pytest.approx(0.25, abs=0.03)


def test_naive_and_aware_timestamps_in_one_column_are_refused():
    with pytest.raises(ValueError, match="mixes timestamps"):
        TCherryJunctionTree().fit([[NAIVE["at"][0]], [AWARE["at"][0]]])


def test_local_days_are_drawn_whole_and_sum_to_one(tmp_path):
    days = pd.date_range("2015", "2027", tz="Europe/Lisbon")
    X = pd.DataFrame({"day": days[1800 + MINUTES // 2]})
    TCherryJunctionTree().fit(X).save(tmp_path / "model")
    model = sktcherry.load(tmp_path / "model")
    assert (model.sample(2000, random_state=0).day.dt.hour == 0).all()
    assert model.predict_proba(pd.DataFrame({"day": days})).sum() == pytest.approx(1, abs=1e-4)
    assert abs(model.query("day").mean() - X.day.mean()) < pd.Timedelta(days=3)


@pytest.mark.parametrize(
    "make", [lambda m: dt.time(m // 60, m % 60), lambda m: pd.Period("1900-01", "M") + m]
)
def test_times_of_day_and_periods_are_ordered(make):
    X, y = pd.DataFrame({"when": list(map(make, MINUTES.tolist()))}), MINUTES >= 720
    assert TCherryClassifier().fit(X[:400], y[:400]).score(X[400:], y[400:]) > 0.97
    model = TCherryJunctionTree().fit(X.assign(late=y))
    assert model.probability({"when": slice(make(720), None)}) == pytest.approx(y.mean(), abs=0.02)
    assert make(980) < model.quantiles(pd.DataFrame({"late": [True]}), "when", 0.5)[0] < make(1180)


@pytest.mark.parametrize("placeholder", ["0001-01-01", "9999-12-31"])
def test_a_placeholder_date_comes_back_and_is_named(placeholder):
    ordinary = np.datetime64("2001-01-01") + MINUTES.astype("m8[D]")
    days = [*ordinary.astype(str).tolist(), *[placeholder] * 150]
    with pytest.warns(UserWarning, match=f"{placeholder} lies far"):
        model = TCherryJunctionTree().fit(pd.DataFrame({"until": days}))
    drawn = model.sample(2000, random_state=0).until
    assert (drawn == placeholder).mean() == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("offset", ["Z", "+05:30", "-0800"])
def test_text_keeps_its_offset_from_utc(offset):
    texts = NAIVE["at"].dt.strftime("%Y-%m-%dT%H:00:00") + offset
    model = TCherryJunctionTree().fit(texts.to_frame())
    assert set(model.categories_[0]) == set(texts)

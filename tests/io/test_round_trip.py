"""Every estimator comes back whole, from a table that gives every saved field some work."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import cache

import numpy as np
import pandas as pd
import pytest

import sktcherry
from sktcherry import (
    TCherryClassifier,
    TCherryImputer,
    TCherryJunctionTree,
    TCherryMixture,
    TCherryOutlierDetector,
    TCherrySelector,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

METHODS = "score_samples", "predict_proba", "decision_function", "transform", "impute", "surprise"
#: They serve only while a fit or a query runs, or only in a model of an earlier release.
NOT_KEPT = {"held_out", "bag_sizes", "has_converged", "unnormalized", "draws_by_position"}
NOT_KEPT |= {
    "expects_gaps",
    "notation",
    "negative",
    "horizon",
}  # the last three vary in old formats


def table(seed, n=300):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(12, n)) + rng.normal(size=n)
    days = pd.date_range("2021-01-01", periods=200, tz="Europe/Paris")
    X = pd.DataFrame(
        {
            "cents": (10 * z[0]).round(2),
            "twin": 10 * z[0] + z[1],
            "decades": 10 ** (3 * z[2]),
            "age": np.where(rng.random(n) < 0.1, 9999, (40 + 8 * z[3]).round()),
            "rating": (z[4].round().clip(-3, 3) + 3).astype(int) ** 2,
            "price": [f"{v:,.2f} €".replace(",", "'").replace(".", ",") for v in 900 * z[5]],
            "debt": [f"${v:.2e}".replace("$-", "($") + ")" * (v < 0) for v in z[10].tolist()],
            "due": [f"{day.day}/{day.month}/2021" for day in days[rng.integers(200, size=n)]],
            "day": days[(100 + 20 * z[6]).astype(int).clip(0, 199)],
            "stamp": days[rng.integers(200, size=n)].strftime("%Y-%m-%dT%H:%M:%S+02:00"),
            "month": pd.period_range("2001-01", periods=90, freq="M")[rng.integers(90, size=n)],
            "size": pd.cut(z[7], [-9, -1, 1, 9], labels=["S", "M", "L"]),
            "user": [f"u{i}" for i in range(n)],
            "key": pd.Categorical(range(n)),
            "flag": np.where(z[8] > 1, None, z[9] > 0),
        }
    )
    X["twin"] = X.twin.mask(rng.random(n) < 0.1)
    return X, z[0] * z[7] + z[8] > 1


@cache
def fitted_models():
    X, y = table(0)
    twice, light = np.full(len(X), 2), np.full(len(X), 1 / len(X))
    return [
        TCherryJunctionTree(4, n_bins={"month": 4}).fit(X, sample_weight=twice),
        TCherryJunctionTree().partial_fit(X, sample_weight=light).partial_fit(X[:50]),
        TCherryJunctionTree(3, n_bins=40).fit(X).partial_fit(X[:50]),
        TCherryMixture(2, 2, max_iter=2, handle_missing="category").fit(X),
        TCherryImputer(2).fit(X, sample_weight=np.linspace(0.5, 1.5, len(X))),
        TCherryImputer(required_links=[("cents", "size")]).fit(table(0, 600)[0]),
        TCherryOutlierDetector(handle_unknown="ignore").fit(X),
        TCherryClassifier().fit(X, y),
        TCherrySelector().fit(X, y),
    ]


def fields_of(value):
    """Return the fields of one of the library's records, with their defaults."""
    if dataclasses.is_dataclass(value):
        return {field.name: field.default for field in dataclasses.fields(value)}
    return {name: value._field_defaults.get(name) for name in getattr(value, "_fields", ())}


def leaves(value, path=""):
    """Yield all that a fit has learnt, by its path."""
    if fields := fields_of(value):
        for name in fields:
            if name not in NOT_KEPT:
                yield from leaves(getattr(value, name), f"{path}/{name}")
    elif isinstance(value, Mapping):
        for key in sorted(value):
            yield from leaves(value[key], f"{path}/{key}")
    elif isinstance(value, Sequence) and not isinstance(value, str):
        for i, item in enumerate(value):
            yield from leaves(item, f"{path}/{i}")
    elif type(value).__name__ == "Structure":
        yield path, (value.families, value.cards.tolist(), value.root)
    elif isinstance(value, tzinfo):  # pandas 2 gives pytz's zones, and a saved one is zoneinfo's
        yield path, str(value)
    else:
        yield (
            path,
            np.asarray(value).tolist() if isinstance(value, np.generic | np.ndarray) else value,
        )


@pytest.mark.parametrize("which", range(7))
def test_all_that_was_learnt_comes_back_and_answers_alike(which, tmp_path):
    model, (new, _) = fitted_models()[which], table(1, 60)
    model.save(tmp_path / "model")
    loaded = sktcherry.load(tmp_path / "model")
    np.testing.assert_equal(dict(leaves(loaded._fitted)), dict(leaves(model._fitted)))

    new = new.mask(np.random.default_rng(0).random(new.shape) < 0.2)
    for method in (name for name in METHODS if hasattr(model, name)):
        answers = (pd.DataFrame(getattr(own, method)(new)) for own in (model, loaded))
        pd.testing.assert_frame_equal(*answers, check_exact=True)
    if hasattr(model, "sample"):
        pd.testing.assert_frame_equal(*(own.sample(30, random_state=0) for own in (model, loaded)))
    assert loaded.summary() == model.summary()


def test_the_table_uses_every_field():
    """A field that only ever has its default would pass the round trip without being saved."""
    is_used = defaultdict(bool)

    def visit(value):
        for name, default in fields_of(value).items():
            own = getattr(value, name)
            is_empty = own is None or (hasattr(own, "__len__") and not len(own))
            is_default = is_empty or (np.isscalar(own) and own == default)
            is_used[name] |= not is_default
            visit(own)
        if not fields_of(value) and isinstance(value, list | tuple | dict):
            list(map(visit, value.values() if isinstance(value, dict) else value))

    for model in fitted_models():
        visit(model._fitted)
    assert {name for name, own in is_used.items() if not own} <= NOT_KEPT

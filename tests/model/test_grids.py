"""Tables grow with what the rows support, and stay an exact distribution."""

import numpy as np
import pandas as pd
import pytest

import sktcherry
from sktcherry import TCherryImputer, TCherryJunctionTree, TCherryOutlierDetector
from sktcherry._model import from_steps, grids, to_steps

import oracles


def measurements(rng, n_rows, n_columns):
    X = rng.normal(size=(n_rows, 3)) @ rng.normal(size=(3, n_columns))
    return pd.DataFrame(X + rng.normal(0, 0.3, X.shape)).round(2)


@pytest.mark.parametrize("estimator", [TCherryJunctionTree, TCherryImputer, TCherryOutlierDetector])
def test_a_saved_model_is_not_many_times_its_table(rng, tmp_path, estimator):
    X = measurements(rng, 4000, 8)
    model = estimator().fit(X)
    model.save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 3 * len(X.to_csv(index=False))
    saved, fitted = (
        own._fitted.tree.network for own in (sktcherry.load(tmp_path / "model"), model)
    )
    np.testing.assert_array_equal(saved.log_tables, fitted.log_tables)


def test_grids_save_most_cells_and_lose_little(rng, monkeypatch):
    X = measurements(rng, 6000, 6)
    coarse = TCherryJunctionTree(3).fit(X[:3000])
    monkeypatch.setattr(grids, "_FREE_CELLS", 1 << 30)
    full = TCherryJunctionTree(3).fit(X[:3000])
    assert 2 * coarse._fitted.tree.structure.n_cells < full._fitted.tree.structure.n_cells
    assert coarse.score(X[3000:]) > full.score(X[3000:]) - 0.05


def test_a_postcode_fixes_its_town_and_a_date_its_weekday(rng):
    codes, towns = rng.integers(600, size=9000), rng.integers(60, size=600)
    days = pd.date_range("2020-01-01", periods=700)[rng.integers(700, size=9000)]
    X = pd.DataFrame({"postcode": 10_000 + 7 * codes, "town": [f"t{t}" for t in towns[codes]]})
    X = X.assign(day=days, weekday=days.day_name())
    model = TCherryJunctionTree().fit(X)
    filled = model.impute(X[:200].assign(town=None, weekday=None))
    assert filled.town.tolist() == X.town[:200].tolist()
    assert filled.weekday.tolist() == X.weekday[:200].tolist()


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("streams", [False, True])
def test_answers_on_grids_agree_with_the_enumerated_joint(rng, gaps, streams):
    X = (rng.normal(size=(1500, 1)) * 6 + rng.normal(size=(1500, 3)) * 4 + 15).round().clip(0, 29)
    X, model = oracles.with_gaps(rng, X, gaps), TCherryJunctionTree(3)
    model = model.partial_fit(X[:1000]).partial_fit(X[1000:]) if streams else model.fit(X)
    assert model._fitted.tree.structure.grids
    joint = model.predict_proba(oracles.all_rows([30] * 3)).reshape(30, 30, 30)
    assert joint.sum() == pytest.approx(1)
    rows = oracles.with_gaps(rng, rng.integers(30, size=(40, 3)), 0.4)
    expected = [oracles.restricted(joint, row).sum() for row in rows]
    np.testing.assert_allclose(model.predict_proba(rows), expected, rtol=1e-9)


def test_rounding_moves_a_probability_little_and_only_once(rng):
    logs = np.log(rng.dirichlet(np.full(50, 0.3), 40) + 1e-12)
    rounded = from_steps(to_steps(logs))
    assert np.abs(rounded - logs).max() < 1 / 16
    np.testing.assert_allclose(np.exp(rounded).sum(axis=1), 1)
    np.testing.assert_array_equal(from_steps(to_steps(rounded)), rounded)

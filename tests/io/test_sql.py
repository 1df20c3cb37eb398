"""The exported query, in real databases. PG_DSN names a PostgreSQL, as `.ci/postgres` does."""

import os
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from sktcherry import TCherryClassifier, TCherryJunctionTree, TCherrySelector
from sktcherry._io import from_state, to_state

pytestmark = pytest.mark.filterwarnings("ignore")

ODD = "o'clock\"; DROP TABLE data; -- /* é"
ESCAPING = "c\\') OR TRUE THEN 0 END AS level_0 --"


def in_sqlite(query, name, rows, types=None):
    with closing(sqlite3.connect(":memory:")) as connection:
        rows.to_sql(name, connection, index=False, dtype=types)
        return pd.read_sql(query, connection)


def in_duckdb(query, name, rows):
    with pytest.importorskip("duckdb").connect() as connection:
        return connection.register(name, rows).sql(query).df()


def in_postgres(query, name, rows, types=None, setup=()):
    if not os.environ.get("PG_DSN"):
        pytest.skip("there is no PostgreSQL")
    import psycopg
    from psycopg.sql import SQL, Identifier

    usual = {"f": "float8", "i": "bigint", "b": "boolean", "M": "timestamp", "O": "text"}
    types = {column: usual[dtype.kind] for column, dtype in rows.dtypes.items()} | (types or {})
    columns = SQL(", ").join(Identifier(column) + SQL(f" {own}") for column, own in types.items())
    with (
        psycopg.connect(os.environ["PG_DSN"]) as connection,
        connection.transaction(force_rollback=True),
    ):
        for statement in setup:
            connection.execute(statement)
        connection.execute(SQL("CREATE TEMP TABLE {} ({})").format(Identifier(name), columns))
        with connection.cursor().copy(SQL("COPY {} FROM STDIN").format(Identifier(name))) as copy:
            for row in rows.astype(object).where(rows.notna(), None).to_numpy().tolist():
                copy.write_row(row)
        cursor = connection.execute(query)
        return pd.DataFrame(cursor.fetchall(), columns=[own.name for own in cursor.description])


@pytest.fixture
def query(tmp_path):
    def export(model, **options):
        model.export(tmp_path / "model.sql", **options)
        return (tmp_path / "model.sql").read_text("utf-8")

    return export


@pytest.fixture(params=[in_sqlite, in_duckdb, in_postgres])
def scored(request, query):
    def run(model, rows, table="data", **options):
        return request.param(query(model, table=table, **options), table, rows)

    return run


def assert_exact(results, model, rows):
    assert results.is_exact.all()
    np.testing.assert_allclose(results.filter(like="p_"), model.predict_proba(rows), atol=1e-9)


def assert_exact_where(is_exact, results, model, rows):
    """The other rows have NULL, and not a wrong probability."""
    np.testing.assert_array_equal(results.is_exact, is_exact)
    is_exact, shares = results.is_exact.to_numpy() == 1, results.filter(like="p_").astype(float)
    assert shares[~is_exact].isna().all(axis=None)
    if is_exact.any():
        np.testing.assert_allclose(shares[is_exact], model.predict_proba(rows[is_exact]), atol=1e-9)


def fitted_to(rng, values, **options):
    """Return a column of some values, and a classifier for which their position matters."""
    picks = rng.integers(len(values), size=900)
    X = pd.DataFrame({"x": pd.Series(values).take(picks).reset_index(drop=True)})
    y = rng.logistic(size=900) < 6 * (picks / len(values) - 0.5)
    return X, TCherryClassifier(**options).fit(X, y)


def mixed_table(rng, n_classes, n_rows=900):
    days, hours, rating = rng.integers([[200], [5000], [5]], size=(3, n_rows))
    X = pd.DataFrame(
        {
            "amount": rng.normal(size=n_rows),
            ODD: rng.choice([ODD, "plain", None], n_rows),
            "flag": rng.random(n_rows) < 0.5,
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"),
            "moment": pd.Timestamp("2020-01-01") + pd.to_timedelta(hours * 3600.5, "s"),
            "term": pd.Timestamp("2021-01-01") + pd.to_timedelta(days % 4 * 3, "D"),
            "rating": 2 * rating,
        }
    )
    odds = X.amount * (1 + 2 * X.flag) + X[ODD].isna() - (X[ODD] == ODD)
    odds += days / 70 - hours / 1500 + rating / 2 - days % 4 / 2
    chances = softmax(np.outer(odds, np.arange(n_classes)), axis=1)
    return X, (rng.random((n_rows, 1)) > chances.cumsum(axis=1)).sum(axis=1)


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("options", [{}, {"strategy": "augmented", "discriminative": False}])
def test_the_query_gives_the_models_probabilities(rng, scored, n_classes, options):
    X, y = mixed_table(rng, n_classes)
    model = TCherryClassifier(handle_missing="category", **options).fit(X, y)
    rows = mixed_table(rng, n_classes)[0].assign(rating=rng.integers(-2, 12, len(X)))
    rows["term"] += pd.to_timedelta(rng.integers(7, size=len(X)) * 12, "h")  # between its labels
    assert len(model.used_features_) == X.shape[1]
    assert_exact(scored(model, rows, table='my "data"; --'), model, rows)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_value_on_an_edge_falls_on_the_same_side(rng, scored, dtype):
    X, y = mixed_table(rng, 2)
    X = X[["amount", "day", "moment"]].astype({"amount": dtype})
    model = TCherryClassifier().fit(X, y)
    for column, edges in zip(X, model.bin_edges_):
        before = (
            np.nextafter(edges, -np.inf) if column == "amount" else edges - np.timedelta64(1, "us")
        )
        rows = X[: 2 * len(edges)].assign(**{column: np.append(edges, before)})
        assert_exact(scored(model, rows), model, rows)


def test_a_row_with_a_value_that_would_be_summed_out_gets_null(rng, scored):
    X = pd.DataFrame({"x": rng.normal(size=500), "kind": rng.choice(["a", "b"], 500)})
    model = TCherryClassifier(2).fit(X, rng.logistic(size=500) < X.x + 2 * (X.kind == "a"))
    rows = pd.DataFrame({"x": [0.5, None, 0.5], "kind": ["new", "a", " a "]})
    results = scored(model, rows.assign(total=[7, 8, 9]), keep=["total"])
    assert results.columns.tolist() == ["total", "p_0", "p_1", "is_exact"]
    assert results.total.tolist() == [7, 8, 9]
    assert_exact_where([0, 0, 1], results, model, rows)


def test_numbers_that_sqlite_holds_as_text(rng, query):
    _, model = fitted_to(rng, np.arange(-100, 100) / 8)
    rows = pd.DataFrame({"x": ["-3.5", "10", "1e1", "9", "", "abc", "1,5"]})
    assert_exact_where([1, 1, 1, 1, 0, 0, 0], in_sqlite(query(model), "data", rows), model, rows)


DAYS = pd.date_range("2020-01-01", periods=300)


def test_only_iso_text_without_a_zone_is_a_date_in_sqlite(rng, query):
    _, model = fitted_to(rng, DAYS)
    iso = ["2020-03-01", "2020-10-20T12:30", "2020-06-05 01:02:03.25", "2031-01-01"]
    others = ["03/01/2020", "1583020800", "2458909.5", "2020-03-01 00:00:00-05:00", ""]
    rows = pd.DataFrame({"x": iso + others})
    assert_exact_where([1] * 4 + [0] * 5, in_sqlite(query(model), "data", rows), model, rows)


@pytest.mark.parametrize(("style", "is_exact"), [("ISO", 1), ("SQL, DMY", 0), ("Postgres", 0)])
def test_another_date_style_of_postgres_gives_null(rng, query, style, is_exact):
    X, model = fitted_to(rng, DAYS)
    results = in_postgres(query(model), "data", X, {"x": "date"}, [f"SET DateStyle = '{style}'"])
    assert_exact_where(is_exact, results, model, X)


def test_no_collation_makes_one_label_of_two(rng, query):
    _, model = fitted_to(rng, ["AA", "Aa", "aa", "café"])
    rows = pd.DataFrame({"x": ["aa", "Aa", "AA", "aA", "cafe"]})
    with pytest.importorskip("duckdb").connect() as connection:
        connection.execute("CREATE TABLE data (x VARCHAR COLLATE NOCASE.NOACCENT)")
        connection.executemany("INSERT INTO data VALUES (?)", rows.to_numpy().tolist())
        of_duckdb = connection.sql(query(model)).df()
    of_sqlite = in_sqlite(query(model), "data", rows, {"x": "TEXT COLLATE NOCASE"})
    for results in (of_duckdb, of_sqlite):
        assert_exact_where([1, 1, 1, 0, 0], results, model, rows)


def test_padded_labels_in_a_char_column(rng, query):
    X, model = fitted_to(rng, ["a    ", "bb   ", "ccccc"])
    assert_exact(in_postgres(query(model), "data", X, {"x": "char(5)"}), model, X)


def test_nan_is_missing_as_null_is(rng, query):
    X, model = fitted_to(rng, [np.nan] * 20 + [*range(80)], handle_missing="category")
    with pytest.importorskip("duckdb").connect() as connection:
        connection.register("gaps", X).execute(
            "CREATE TABLE data AS SELECT COALESCE(x, 'NaN'::DOUBLE) AS x FROM gaps"
        )
        assert_exact(connection.sql(query(model)).df(), model, X)


def test_a_label_with_a_backslash_stays_text(rng, scored):
    X, model = fitted_to(rng, ["a", "\\", ESCAPING])
    assert_exact(scored(model, X), model, X)
    with pytest.raises(ValueError, match="backslash"):
        scored(model, X, keep=["a\\"])


def test_it_stays_text_where_a_backslash_escapes(rng, query):
    _, model = fitted_to(rng, ["a", "\\", ESCAPING])
    rows, setup = (
        pd.DataFrame({"x": [ESCAPING, "\\", "new"]}),
        ["SET standard_conforming_strings = off"],
    )
    assert_exact_where([1, 1, 0], in_postgres(query(model), "data", rows, setup=setup), model, rows)


def test_a_label_is_pooled_only_if_it_cannot_mean_another(rng, scored):
    _, model = fitted_to(
        rng, ["Pro"] * 9 + ["007"] * 9 + [*"abcde"], max_categories=3, strategy="augmented"
    )
    rows = pd.DataFrame({"x": ["a", "never seen", "Pro", "pro", "PRO.", "7", "Pro\t", None]})
    assert_exact_where([1, 1, 1, 0, 0, 0, 0, 0], scored(model, rows), model, rows)


def test_a_few_numbers_in_text_are_matched_as_they_are_written(rng, scored):
    X, model = fitted_to(rng, ["12 months", "36 months", "60 months"])
    assert_exact(scored(model, X), model, X)


def test_a_table_in_a_schema_and_a_kept_column_that_would_shadow_a_result(rng, query):
    X, model = fitted_to(rng, [*"abc"])
    assert_exact(in_sqlite(query(model, table=("main", "data")), "data", X), model, X)
    with pytest.raises(ValueError, match="two columns 'p_1'"):
        query(model, keep=["P_1"])


def test_sqlite_evaluates_each_level_once(rng, query):
    X, y = mixed_table(rng, 4)
    text = query(TCherryClassifier().fit(X, y))
    with closing(sqlite3.connect(":memory:")) as connection:
        X[:1].to_sql("data", connection, index=False)
        assert len(connection.execute(f"EXPLAIN {text}").fetchall()) < 10 * text.count("WHEN")


def test_pooled_labels_an_impossible_class_and_no_stored_terms(rng, scored):
    shops = np.minimum(rng.zipf(1.3, 1500), 400)
    X = pd.DataFrame({"shop": np.char.add("s", shops.astype(str)), "x": rng.integers(2, size=1500)})
    model = TCherryClassifier(max_categories=5, class_weight={2: 0}).fit(X, (shops + X.x) % 3)
    assert_exact(scored(model, X), model, X)
    state = to_state(model._fitted)
    model._publish(from_state({**state, "target": {**state["target"], "effects": []}}))
    assert_exact(scored(model, X), model, X)


def test_a_model_without_columns_gives_the_prior(scored):
    X = pd.DataFrame({"x": [1] * 4})
    model = TCherryClassifier().fit(X, [0, 0, 0, 1])
    assert_exact(scored(model, X), model, X)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([f"${price}.50" for price in range(60)], "read from text"),
        (pd.date_range("2020", periods=60, tz="Europe/Budapest"), "time zones"),
        (["a"] * 30 + [1] * 30, "not all text"),
        (["a"] * 30 + ["\0"] * 30, "SQL cannot hold the text"),
    ],
)
def test_a_column_that_sql_cannot_read_is_named_and_nothing_is_written(tmp_path, values, message):
    model = TCherryClassifier().fit(pd.DataFrame({"price": values}), np.arange(60) < 30)
    with pytest.raises(ValueError, match=f"column 'price': .*{message}"):
        model.export(tmp_path / "model.sql")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("estimator", [TCherryJunctionTree, TCherrySelector])
def test_other_estimators_refuse(tmp_path, estimator):
    with pytest.raises(ValueError, match="Only TCherryClassifier can be exported as SQL"):
        estimator().fit([[0], [1]] * 9, [0, 1] * 9).export(tmp_path / "model.sql")


def test_a_long_sum_is_nested_and_stays_exact(scored, rng, monkeypatch):
    monkeypatch.setattr("sktcherry._io.sql._LONGEST_SUM", 2)
    X = pd.DataFrame(rng.integers(3, size=(300, 7))).add_prefix("x")
    model = TCherryClassifier(2).fit(X, X.sum(axis=1) > 7)
    assert_exact(scored(model, X), model, X)

"""An edited file is refused with a ValueError, or gives a model that works.

SKTCHERRY_EDITS sets the number of edits in all, for a longer run.
"""

import copy
import io
import json
import os
import pickle
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone

import sktcherry
from sktcherry import TCherryClassifier, TCherryJunctionTree

from saved_models import ESTIMATORS

pytestmark = pytest.mark.filterwarnings("ignore")

N_EDITS = int(os.environ.get("SKTCHERRY_EDITS", 0))
VALUES = [
    *(None, True, -1, 0, 1, 2, 40_000, 2**70, -0.5, 0.5, 1e308, "", "a", "auto", "<f8", "pandas"),
    *([], [[]], [0, 0], ["a"], {"object": {}}, {"float": "nan"}, {"float": "-inf"}, {"member": 0}),
    *(
        {"tuple": [1]},
        {"range": [0, 10**9, 1]},
        {"array": ["<i8", [1], [7]]},
        {"date": "2020-01-01"},
    ),
]


def columns():
    i = np.arange(48)
    return {
        "label": [None if j % 7 == 0 else "abcdef"[j * j % 11 // 2] for j in i],
        "count": (i // 12).tolist(),
        "price": [f"${j * 1.25:.2f}" for j in i],
        "day": (np.datetime64("2020-01-01T00:00") + i * 1440).tolist(),
    }


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return json.loads(members.pop("model.json")), members


def write(path, document, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {"model.json": json.dumps(document), **members}.items():
            archive.writestr(name, content)


def fields(node, path=()):
    """Yield the path of every value, but of only the ends of a list of plain ones."""
    items = list(node.items() if isinstance(node, dict) else enumerate(node))
    if isinstance(node, list) and not any(isinstance(item, dict | list) for item in node):
        items = items[:1] + items[1:][-1:]
    for key, item in items:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from fields(item, (*path, key))


def edit_field(document, path, rng):
    *parents, key = path
    for parent in parents:
        document = document[parent]
    old, way = document[key], rng.integers(6)
    if way == 0:
        del document[key]
    elif way == 1 and isinstance(old, list):
        document[key] = old[::-1] if rng.random() < 0.5 else old + old[-1:]
    elif way <= 2 and isinstance(old, int | float):
        document[key] = old + int(rng.choice([-1, 1]))
    else:
        document[key] = VALUES[rng.integers(len(VALUES))]


def edit_member(content, rng):
    values = np.load(io.BytesIO(content)).copy()
    way = rng.integers(5)
    if way == 0:
        values.flat[rng.integers(values.size)] = rng.choice([-1, 0, 1, 30_000])
    values = [values, values[:-1], values[::-1], values.astype(">f4"), values[None]][way]
    np.save(buffer := io.BytesIO(), values)
    return buffer.getvalue()


def use(model, X, folder):
    """Call every method, on rows with gaps and on the model's own samples."""
    names = getattr(model, "feature_names_in_", None)
    rows = pd.DataFrame(X, dtype=object).iloc[:6].mask(np.eye(6, 4, dtype=bool))
    rows = rows.to_numpy() if names is None else rows.set_axis(names, axis=1)
    for name in ("score_samples", "predict_proba", "surprise", "decision_function"):
        if hasattr(model, name):
            assert not np.isnan(getattr(model, name)(rows)).any()
    for name in ("predict", "transform", "impute", "posteriors", "explain"):
        if hasattr(model, name):
            getattr(model, name)(rows)
    for name in ("summary", "to_dot", "most_probable", "sample", "links", "get_feature_names_out"):
        if hasattr(model, name):
            getattr(model, name)()
    if hasattr(model, "query"):
        assert model.query(next(iter(model.most_probable()))).values.sum() == pytest.approx(1)
    if hasattr(model, "export"):
        model.export(folder / "model.uai")
    pickle.loads(pickle.dumps(model))
    if hasattr(model, "partial_fit"):
        try:
            model.partial_fit(rows)
        except (TypeError, ValueError) as error:  # the edit may have declared other columns
            assert any(
                word in str(error) for word in ("categor", "column", "bin", "structure", "links")
            )


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_every_field_is_checked(estimator, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "model"
    makers = [pd.DataFrame, pl.DataFrame, pa.table, lambda c: list(zip(*c.values()))]
    makers = makers if N_EDITS else [makers[ESTIMATORS.index(estimator) % 4]]
    outcomes = {"refused": 0, "works": 0}
    for make in makers:
        model = clone(estimator).set_params(
            n_bins={2: 3, 3: 3}, random_state=np.random.RandomState(0)
        )
        getattr(model, "partial_fit", model.fit)(make(columns()), ["no"] * 21 + ["yes"] * 27)
        model.save(path)
        use(sktcherry.load(path), columns(), tmp_path)
        document, members = members_of(path)
        places = [*fields(document), *members]
        n_edits = -(-N_EDITS // (len(ESTIMATORS) * len(makers))) or len(places)
        for i in range(n_edits):
            place, edited, arrays = places[i % len(places)], copy.deepcopy(document), dict(members)
            if place in members:
                arrays[place] = edit_member(members[place], rng)
            else:
                edit_field(edited, place, rng)
            write(path, edited, arrays)
            try:
                loaded = sktcherry.load(path)
            except ValueError:
                outcomes["refused"] += 1
                continue
            try:
                use(loaded, columns(), tmp_path)
            except Exception as error:
                raise AssertionError(f"after an edit of {place}") from error
            outcomes["works"] += 1
    print(outcomes)
    assert min(outcomes.values()) > 20


def header(shape):
    out = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        out, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return out.getvalue()


def first_tree(document):
    return document["fitted"]["object"]["trees"][0]["object"]


def names(value):
    return lambda d, _: d["fitted"]["object"].update(names=value)


@pytest.mark.parametrize(
    "change",
    [
        lambda _, m: m.update({"0.npy": header((2**10,)) + bytes(2**13)}),
        lambda _, m: m.update({"0.npy": header((10**12,))}),
        lambda _, m: m.update({"0.npy": m["0.npy"].replace(b"}", b"(", 1)}),
        names({"list": {"range": [0, 10**9, 1]}}),
        names({"array": ["<U500000000", [3], ["a", "b", "c"]]}),
        lambda d, _: first_tree(d).update(log_tables=first_tree(d)["counts"]),
        lambda d, _: d.update(estimator="TCherryMixture", parameters={"object": {}}),
    ],
)
def test_sizes_that_do_not_add_up_are_refused(change, tmp_path, rng):
    TCherryJunctionTree(3, alpha=1).fit(rng.integers(5, size=(400, 3))).save(tmp_path / "model")
    document, members = members_of(tmp_path / "model")
    change(document, members)
    write(tmp_path / "model", document, members)
    with pytest.raises(ValueError, match="damaged"):
        sktcherry.load(tmp_path / "model")


def test_a_model_past_the_limit_is_neither_opened_nor_saved(tmp_path, monkeypatch):
    model = TCherryJunctionTree().fit([["a" * 10**7]])
    model.save(tmp_path / "model")
    monkeypatch.setattr("sktcherry._io.archive.MAX_BYTES", 10**6)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit is 1,000,000"):
            sktcherry.load(tmp_path / "model")
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()
    with pytest.raises(ValueError, match="limit is 1,000,000"):
        model.save(tmp_path / "other")
    assert not (tmp_path / "other").exists()


def test_a_model_that_compresses_very_well_still_opens(tmp_path):
    label = "a" * 10**7
    TCherryJunctionTree().fit([[label]]).save(tmp_path / "model")
    assert sktcherry.load(tmp_path / "model").categories_[0].tolist() == [label]


def test_a_pickled_state_is_checked_too(rng):
    X = rng.integers(3, size=(50, 3))
    state = TCherryClassifier().fit(X, X[:, 0]).__getstate__()
    with pytest.raises(ValueError, match="holds a classifier"):
        TCherryJunctionTree().__setstate__({**state, "parameters": {}})
    state["fitted"]["trees"][0]["log_tables"] = state["fitted"]["trees"][0]["log_tables"] - 0.1
    with pytest.raises(ValueError, match="sum to 1"):
        TCherryClassifier().__setstate__(state)

import datetime as dt
import enum
import json
import pickle
import pickletools
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn

import sktcherry
from sktcherry import TCherryImputer, TCherryJunctionTree
from sktcherry._io import migrations
from sktcherry.graph import JunctionTree

from saved_models import ESTIMATORS, answers, training_rows

FIXTURES = sorted((Path(__file__).parent / "fixtures").glob("*/*.*"))

pytestmark = pytest.mark.filterwarnings("ignore:In column")


@pytest.fixture
def saved(tmp_path):
    TCherryJunctionTree().fit(training_rows()[0]).save(tmp_path / "model")
    return tmp_path / "model"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["model.json"])
    change(document)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {**members, "model.json": json.dumps(document)}.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_every_way_of_saving_keeps_everything_exactly(estimator, tmp_path):
    model = sklearn.clone(estimator).fit(*training_rows())
    model.save(tmp_path / "model")
    joblib.dump(model, tmp_path / "dump")
    pickled = pickle.dumps(model)
    for copy in (
        sktcherry.load(tmp_path / "model"),
        joblib.load(tmp_path / "dump"),
        pickle.loads(pickled),
    ):
        assert (type(copy), vars(copy).keys()) == (type(model), vars(model).keys())
        assert copy.get_params() == model.get_params()
        assert answers(copy) == answers(model)
    texts = [
        argument for _, argument, _ in pickletools.genops(pickled) if isinstance(argument, str)
    ]
    assert {text for text in texts if text.startswith("sktcherry")} <= {
        "sktcherry",
        "sktcherry.graph",
    }


@pytest.mark.parametrize(
    "path", [p for p in FIXTURES if p.suffix != ".json"], ids=lambda p: f"{p.parent.name}-{p.name}"
)
def test_models_saved_by_every_release_still_open(path):
    model = sktcherry.load(path) if path.suffix == ".skt" else pickle.loads(path.read_bytes())
    got, expected = answers(model), json.loads(path.with_suffix(".json").read_text())
    np.testing.assert_allclose(got.pop("numbers"), expected.pop("numbers"), rtol=1e-12, atol=1e-14)
    assert got == expected


def test_every_format_version_has_fixtures():
    for version in range(1, migrations.FORMAT_VERSION + 1):
        names = {p.stem for p in FIXTURES if p.parent.name == f"v{version}" and p.suffix == ".skt"}
        later = {"TCherryOutlierDetector"} if version == 1 else set()
        assert names == {type(estimator).__name__ for estimator in ESTIMATORS} - later


def test_label_types_parameters_and_settings_survive(tmp_path):
    labels = [10, "10", True, 2.5, b"10", (1, "a"), dt.date(2020, 1, 1), 2**80, "\ud800"]
    X = pd.DataFrame({1: pd.Series(labels, dtype=object), 5: range(9)})
    parameters = {
        "categories": {5: range(12)},
        "random_state": np.random.RandomState(3),
        "k": np.int64(2),
    }
    with sklearn.config_context(enable_metadata_routing=True):
        model = TCherryImputer(**parameters).set_fit_request(sample_weight="w").fit(X)
    model.set_output(transform="polars").save(tmp_path / "model")
    copy = sktcherry.load(tmp_path / "model")
    assert sorted(map(repr, copy.categories_[0])) == sorted(map(repr, labels))
    assert (copy.categories, copy.k) == (model.categories, 2)
    assert copy.random_state.rand() == model.random_state.rand()
    assert copy.get_metadata_routing().consumes("fit", ["w", "sample_weight"]) == {"w"}
    assert copy._sklearn_output_config == {"transform": "polars"}


def test_a_loaded_model_goes_on_learning(tmp_path):
    X, _ = training_rows()
    model = TCherryJunctionTree(structure=JunctionTree([(0, 1, 2), (2, 3, 4)])).fit(X)
    model.save(tmp_path / "model")
    assert answers(sktcherry.load(tmp_path / "model").partial_fit(X)) == answers(
        model.partial_fit(X)
    )


def test_damage_anywhere_is_reported_or_harmless(saved):
    good, expected = saved.read_bytes(), answers(sktcherry.load(saved))
    for position in range(0, len(good), 23):
        flipped = good[:position] + bytes([good[position] ^ 0x55]) + good[position + 1 :]
        for damaged in (good[:position], flipped):
            saved.write_bytes(damaged)
            try:
                assert answers(sktcherry.load(saved)) == expected
            except ValueError as error:
                assert "damaged" in str(error) or "not a model" in str(error)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=99), "version 99 by a newer.*Upgrade"),
        (lambda d: d.update(format="other"), "not a model saved by sktcherry"),
        (lambda d: d.update(estimator="os.system"), "damaged"),
        (lambda d: d.update(parameters={"eval": "1"}), "damaged"),
        (
            lambda d: d["fitted"]["object"]["trees"][0]["object"].update(
                clusters=[[0, 1, 2, 3, 4]]
            ),
            "damaged",
        ),
        (lambda d: d["fitted"]["object"]["columns"].pop(), "damaged"),
    ],
)
def test_foreign_and_newer_files_are_refused(saved, change, message):
    rewrite(saved, change)
    with pytest.raises(ValueError, match=message):
        sktcherry.load(saved)


def test_a_pickle_is_not_opened(saved):
    saved.write_bytes(pickle.dumps(TCherryJunctionTree()))
    with pytest.raises(ValueError, match="not a model saved by sktcherry"):
        sktcherry.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    before = saved.read_bytes()
    with pytest.raises(TypeError, match="no type Colour"):
        TCherryJunctionTree().fit([[enum.Enum("Colour", "red").red]]).save(saved)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        TCherryJunctionTree().fit([[1]]).save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])

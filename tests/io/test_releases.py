"""The models of every release open with the answers that they gave then."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import sktcherry

from saved_frames import answers, columns, table

FOLDER = Path(__file__).parent / "releases"
MODELS = sorted(path for path in FOLDER.glob("*/*") if path.suffix != ".json")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def without_identifiers(texts):
    """No model hands them out any more. Those in whole rows are masked, and not those in lists."""
    return [
        re.sub(r"\bu\d+-\d+|<other>", "", row) if isinstance(row, str) else row for row in texts
    ]


def assert_answers(model, path):
    """A later release may answer more questions."""
    expected = json.loads(path.with_suffix(".json").read_text())
    got = answers(model, path.name.split("-")[0])
    for name, numbers in expected["numbers"].items():
        np.testing.assert_allclose(got["numbers"][name], numbers, 1e-10, 1e-12, err_msg=name)
    for name, texts in expected["texts"].items():
        assert without_identifiers(got["texts"][name]) == without_identifiers(texts), name


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_model_keeps_its_answers_also_when_it_is_saved_again(path, tmp_path):
    model = sktcherry.load(path) if path.suffix == ".skt" else pickle.loads(path.read_bytes())
    assert_answers(model, path)
    model.save(tmp_path / "again")
    assert_answers(sktcherry.load(tmp_path / "again"), path)


@pytest.mark.parametrize("name", ["stream", "five_bins", "padded"])
@pytest.mark.parametrize("release", sorted(path.name for path in FOLDER.iterdir()))
def test_a_saved_tree_goes_on_learning(release, name):
    model, X = sktcherry.load(FOLDER / release / f"numbers-{name}.skt"), columns(2, 300)[0]
    before = model.score(table("numbers", X))
    assert model.partial_fit(table("numbers", X)).score(table("numbers", X)) > before

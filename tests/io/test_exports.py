"""The real readers load what is exported, and give the same probabilities."""

import re
from xml.dom import minidom

import numpy as np
import pandas as pd
import pytest

from sktcherry import TCherryClassifier, TCherryJunctionTree

import oracles

LABELS = {
    "a b": ["x, y", "x_y"],
    "a_b": [10, "10", True],
    'table "<$é>"': ["variable", "default", "1e5", "-"],
    "plain": [-1.5, 2.0],
    "probability": ["ő", "o", "{;}"],
}
CARDS = [len(labels) for labels in LABELS.values()]

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(
    scope="module",
    params=[[(1, 2, 3), (0, 2, 3), (1, 2, 4)], [(0,), (1, 2, 3), (4,)]],
    ids=["connected", "in parts"],
)
def model(request):
    codes = oracles.dependent_rows(np.random.default_rng(0), 300, CARDS)
    X = pd.DataFrame(
        {name: np.array(own, object)[c] for (name, own), c in zip(LABELS.items(), codes.T)}
    )
    return TCherryJunctionTree(structure=request.param).fit(X)


def assert_same_joint(model, names, probability):
    """`probability` takes {name in the file: state in the file}."""
    assert [column for column, _ in names.values()] == list(LABELS)
    cells = oracles.all_rows(CARDS)
    states = {name: list(own) for name, (_, own) in names.items()}
    rows = [{name: states[name][level] for name, level in zip(names, cell)} for cell in cells]
    X = pd.DataFrame(
        {
            c: pd.Series([own[row[name]] for row in rows], dtype=object)
            for name, (c, own) in names.items()
        }
    )
    np.testing.assert_allclose(list(map(probability, rows)), model.predict_proba(X), rtol=1e-5)


@pytest.mark.parametrize("suffix", ["bif", "xmlbif"])  # its UAI reader orders cells its own way
def test_pyagrum_reads_it(model, tmp_path, suffix):
    gum = pytest.importorskip("pyagrum")
    names = model.export(tmp_path / f"model.{suffix}")
    # pyAgrum knows XMLBIF by another extension.
    path = (tmp_path / f"model.{suffix}").rename(
        tmp_path / f"read.{suffix.replace('xmlbif', 'bifxml')}"
    )
    network = gum.loadBN(str(path))

    def probability(row):
        cell = network.completeInstantiation()
        cell.fromdict(row)
        return network.jointProbability(cell)

    assert_same_joint(model, names, probability)


@pytest.mark.parametrize("suffix", ["bif", "xmlbif", "uai"])
def test_pgmpy_reads_it(model, tmp_path, suffix):
    readers = pytest.importorskip("pgmpy.readwrite")
    names = model.export(tmp_path / f"model.{suffix}")
    reader = {"bif": readers.BIFReader, "xmlbif": readers.XMLBIFReader, "uai": readers.UAIReader}[
        suffix
    ]
    network = reader(str(tmp_path / f"model.{suffix}")).get_model()

    def probability(row):
        if suffix == "uai":
            row = {f"var_{name}": int(state) for name, state in row.items()}
        factors = network.get_cpds() if hasattr(network, "get_cpds") else network.get_factors()
        return np.prod([f.get_value(**{v: row[v] for v in f.variables}) for f in factors])

    assert_same_joint(model, names, probability)


def test_names_can_be_read_back_from_the_file_alone(model, tmp_path):
    def text(identifier):
        _, escaped, body = identifier.partition("__")
        return (
            re.sub("_([0-9A-F]+)_", lambda m: chr(int(m[1], 16)), body) if escaped else identifier
        )

    for name, (column, states) in model.export(tmp_path / "model.bif").items():
        assert text(name) == column
        assert list(map(text, states)) == list(map(str, states.values()))
        assert len(states) == len(LABELS[column])


def test_a_classifier_is_exported_with_its_target(rng, tmp_path):
    gum = pytest.importorskip("pyagrum")
    codes = oracles.dependent_rows(rng, 400, [2, 3, 2, 4])
    X = pd.DataFrame(codes[:, 1:], columns=list("abc")).assign(constant=1)
    classifier = TCherryClassifier().fit(X, codes[:, 0])
    classifier.export(tmp_path / "model.bif")
    network = gum.loadBN(str(tmp_path / "model.bif"))
    posterior = gum.getPosterior(network, target="target", evs={"a": "int__1"}).toarray()
    row = pd.DataFrame([[1, None, None, None]], columns=X.columns)
    np.testing.assert_allclose(posterior, classifier.predict_proba(row)[0], rtol=1e-5)


def test_an_unknown_extension_is_refused(model, tmp_path):
    with pytest.raises(ValueError, match=r"model\.net.*\.bif"):
        model.export(tmp_path / "model.net")


def test_xmlbif_declares_its_type(model, tmp_path):
    model.export(tmp_path / "model.xmlbif")
    assert minidom.parse(str(tmp_path / "model.xmlbif")).doctype.name == "BIF"

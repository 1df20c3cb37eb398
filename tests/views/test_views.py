import base64
import io
import re
import sys
from html.parser import HTMLParser
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pydot
import pytest
from matplotlib import pyplot as plt
from matplotlib.transforms import Affine2D

from sktcherry import TCherryClassifier, TCherryJunctionTree, TCherryMixture
from sktcherry.datasets import load_lizards, make_tcherry

AWKWARD = [
    'say "hi", \\N',
    "<b>bold</b> &amp;",
    "$x^$ é",
    "x" * 40 + "1" + "x" * 40,
    "x" * 40 + "2" + "x" * 40,
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def awkward():
    return TCherryJunctionTree(3).fit(pd.DataFrame(load_lizards().data, columns=AWKWARD))


def classifier(n_columns):
    data = make_tcherry(1000, n_columns + 1, random_state=0).data
    names = [f"column {j}" + " with a long name" * (j % 3) for j in range(n_columns)]
    return TCherryClassifier(strategy="joint").fit(
        pd.DataFrame(data[:, 1:], columns=names), data[:, 0]
    )


def outline(text):
    """A text's box on the canvas, turned as the text is."""
    angle = text.get_rotation()
    text.set_rotation(0)
    box = text.get_window_extent()
    text.set_rotation(angle)
    turn = Affine2D().rotate_deg_around(*text.get_transform().transform(text.get_position()), angle)
    return plt.Polygon(turn.transform(box.corners()[[0, 1, 3, 2]])).get_path()


@pytest.mark.parametrize("kind", ["tree", "network"])
@pytest.mark.parametrize("n_columns", [1, 5, 10, 11, 12, 30, 100])
def test_no_label_overlaps_another_or_leaves_the_figure(kind, n_columns):
    ax = classifier(n_columns).plot(kind)
    ax.figure.canvas.draw()
    boxes = [outline(text) for text in ax.texts if text.get_text()]
    assert len(boxes) > n_columns
    assert min(text.get_fontsize() for text in ax.texts) > 8.9
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.vertices)
    assert not any(a.intersects_path(b) for a, b in combinations(boxes, 2))


def test_plots_take_axes_and_keep_names_distinct(awkward):
    ax = plt.subplots()[1]
    assert awkward.plot("network", ax=ax) is ax
    ax.figure.canvas.draw()
    texts = {text.get_text() for text in ax.texts}
    assert len(texts) == 5
    assert texts > set(AWKWARD[:3])


def test_html_keeps_names_as_text(awkward):
    texts, tags, parser = [], [], HTMLParser()
    parser.handle_data, parser.handle_starttag = texts.append, lambda tag, _: tags.append(tag)
    parser.feed(awkward._repr_mimebundle_()["text/html"].rpartition('<div class="tex2jax')[2])
    assert all(name in "".join(texts) for name in AWKWARD)
    assert "b" not in tags


def test_a_notebook_shows_the_trees_picture_where_matplotlib_is_installed(awkward, monkeypatch):
    figures = plt.get_fignums()
    (data,) = re.findall('<img [^>]*base64,([^"]*)"', awkward._repr_mimebundle_()["text/html"])
    pixels = plt.imread(io.BytesIO(base64.b64decode(data)))
    assert plt.get_fignums() == figures
    inches = awkward.plot().figure.get_size_inches()
    assert pixels.shape[1] / pixels.shape[0] == pytest.approx(inches[0] / inches[1], rel=0.02)
    assert pixels.std() > 0.02
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "<img" not in awkward._repr_mimebundle_()["text/html"].rpartition("tex2jax")[2]


def test_dot_keeps_names_as_text(awkward):
    (graph,) = pydot.graph_from_dot_data(awkward.to_dot("network"))
    labels = [node.get_label() for node in graph.get_nodes() if node.get_label()]
    assert labels[:2] == [r'"say \"hi\", \\N"', '"<b>bold</b> &amp;amp;"']
    assert len(graph.get_edges()) == len(awkward.links()) > 0
    assert len(pydot.graph_from_dot_data(awkward.to_dot())[0].get_edges()) == 2


def test_networkx_graphs():
    model = classifier(8)
    network, tree = model.to_networkx("network"), model.to_networkx()
    assert set(network["target"]) == set(model.feature_names_in_[model.informative_features_])
    assert {network.nodes[name]["role"] for name in network["target"]} == {"informative"}
    assert all(any({*link} <= {*cluster} for cluster in tree) for link in network.edges)
    assert nx.is_tree(tree)
    assert sum(gain for _, gain in tree.nodes("gain")) == pytest.approx(model.weight_)


def test_summaries():
    X = load_lizards(as_frame=True).data
    text = TCherryJunctionTree(4, alpha=0).fit(X).summary()
    assert "5 columns, 564 rows" in text
    assert "height, time, species  0.0527" in text
    assert "'early', 'midday', 'late'" in text
    assert "... and 1 more" in TCherryMixture(3, method="bagging").fit(X).summary(max_rows=2)


def test_a_missing_extra_is_named(awkward, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"sktcherry\[plot\]"):
        awkward.plot()


def test_a_terminal_gets_no_control_characters():
    bits = np.arange(100) % 2
    X = pd.DataFrame({"\x1b[2Jname\r": np.array(["\a", "b\x1b"])[bits]})
    model = TCherryClassifier().fit(X, bits)
    for text in (repr(model.explain(X[:2])), repr(model.effects()), model.summary()):
        assert text.replace("\n", "").isprintable()
        assert "x1b[2Jname" in text

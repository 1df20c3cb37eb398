"""All Python code in the README and the manual runs, and docstrings match signatures."""

import doctest
import inspect
import re
import runpy
import shutil
from pathlib import Path

import pytest

import sktcherry

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```py" in page.read_text("utf-8")
]
MODULES = [sktcherry, sktcherry.graph, sktcherry.information, sktcherry.datasets]
PUBLIC = [item for m in MODULES for name in m.__all__ if callable(item := getattr(m, name))]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    shutil.copy(ROOT / "docs" / "examples" / "penguins.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page):
    text = page.read_text("utf-8")
    assert "```python" not in text, "write examples as pycon, so that they are checked"
    code = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    examples = doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("grid_search", "'k': 3}"),
        ("known_network", "refined, the default     17 of 17 links, 0 false"),
        ("lizards", "k=3 exact          KL 0.0343556"),
        ("penguins", "Informative columns"),
        ("breast_cancer", "Accuracy: 0.9"),
    ],
)
def test_examples(script, expected, capsys):
    runpy.run_path(str(ROOT / "docs" / "examples" / f"{script}.py"))
    assert expected in capsys.readouterr().out


def test_the_script_draws_every_figure(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "draw_figures.py"))
    drawn, shown = ({p.name for p in f.glob("*.png")} for f in (tmp_path, ROOT / "docs/figures"))
    assert drawn == shown


def documented(item):
    section = re.search(r"Parameters\n-+\n(.*?)(\n\n\w+\n-+|\Z)", inspect.getdoc(item), re.DOTALL)
    lines = section[1].splitlines() if section else []
    return {n for line in lines if line[:1].strip() for n in line.partition(" :")[0].split(", ")}


@pytest.mark.parametrize("item", PUBLIC, ids=lambda item: item.__name__)
def test_docstrings_name_every_parameter(item):
    methods = [
        method
        for name, method in inspect.getmembers(item, inspect.isfunction)
        if not name.startswith(("_", "set_")) and method.__module__.startswith("sktcherry")
    ]
    is_record = "Attributes" in item.__doc__ and "Parameters" not in item.__doc__
    for function in methods if is_record else [item, *methods]:
        assert documented(function) == set(inspect.signature(function).parameters) - {"self"}

"""Every argument is documented in the estimator that takes it."""

import ast
import inspect
import re

import pytest

import sktcherry
from sktcherry import TCherryJunctionTree

ESTIMATORS = [getattr(sktcherry, name) for name in sktcherry.__all__ if name.startswith("TCherry")]

# These mean something else, or more, in some estimators.
OWN = {"k", "algorithm", "max_iter", "tol", "handle_missing", "required_links", "forbidden_links"}


def entries(estimator):
    """Return each argument's type and text."""
    section = inspect.getdoc(estimator).split("\nAttributes")[0]
    found = re.findall(r"(?m)^(\w[\w, ]*) : (.*)\n((?:    .*\n)+)", section)
    return {name: (kind, text) for names, kind, text in found for name in names.split(", ")}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_each_argument_has_its_type_and_its_true_default(estimator):
    documented = {
        name: None if kind.endswith("optional") else ast.literal_eval(kind.split("default=")[1])
        for name, (kind, _) in entries(estimator).items()
    }
    assert documented == estimator().get_params()


@pytest.mark.parametrize("estimator", [own for own in ESTIMATORS if own is not TCherryJunctionTree])
def test_shared_arguments_are_described_alike(estimator):
    own, of_tree = entries(estimator), entries(TCherryJunctionTree)
    shared = (own.keys() & of_tree.keys()) - OWN
    assert len(shared) > 10
    assert {name: own[name] for name in shared} == {name: of_tree[name] for name in shared}

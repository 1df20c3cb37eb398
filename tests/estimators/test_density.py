import numpy as np
import pytest

from sktcherry import TCherryClassifier, TCherryJunctionTree, TCherryMixture, TCherrySelector
from sktcherry.datasets import load_lizards

import oracles

LIZARDS = load_lizards()


def test_marginal_counts_give_the_same_smoothed_model_as_rows():
    marginals = {s[::-1]: t.T / 564 for s, t in oracles.marginals_of(LIZARDS.table, 4).items()}
    for criterion in ("likelihood", "bic", "bdeu"):
        model = TCherryJunctionTree(3, criterion=criterion)
        expected = model.fit(LIZARDS.data).score_samples(LIZARDS.cells)
        np.testing.assert_allclose(
            model.fit_marginals(marginals, 564).score_samples(LIZARDS.cells), expected
        )
    assert TCherryJunctionTree(3).fit_marginals(marginals).alpha_ == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.pop((0, 2, 4)), r"incomplete.*\(0, 2, 4\)"),
        (lambda m: m.update({(1, 2, 3): m[1, 2, 3][::-1]}), r"inconsistent.*\(1, 2, 3\)"),
        (lambda m: m.update({(1, 2, 3): -m[1, 2, 3]}), r"\(1, 2, 3\) must be finite, non-negative"),
        (lambda m: m.update({(1, 2, 3): m[1, 2, 3][0]}), r"\(1, 2, 3\) needs 3 axes"),
        (lambda m: m.update({(0,): [1, 563]}), r"inconsistent: \(0,\)"),
    ],
)
def test_bad_marginals_are_refused_by_name(change, message):
    marginals = oracles.marginals_of(LIZARDS.table, 3)
    change(marginals)
    with pytest.raises(ValueError, match=message):
        TCherryJunctionTree().fit_marginals(marginals)


def test_marginals_of_too_low_an_order_are_refused():
    with pytest.raises(ValueError, match="Clusters of 3 columns need"):
        TCherryJunctionTree(3).fit_marginals(oracles.marginals_of(LIZARDS.table, 2))


def test_a_given_structure_and_the_information_criteria():
    X = load_lizards(as_frame=True).data
    structure = [["height", "diameter", "species"], ["time", "species"], [2]]
    model = TCherryJunctionTree(structure=structure, alpha=0).fit(X)
    joint = oracles.product_formula(LIZARDS.table, [(0, 1, 4), (3, 4), (2,)], [(4,)])
    deviance, parameters = -2 * np.log(joint[tuple(LIZARDS.data.T)]).sum(), 7 + 4 + 1
    assert (model.separators_, model.start_) == ([(4,), ()], None)
    assert model.aic(X) == pytest.approx(deviance + 2 * parameters)
    assert model.bic(X) == pytest.approx(deviance + np.log(564) * parameters)
    assert model.kl_divergence(X) == pytest.approx(oracles.kl(LIZARDS.table, joint))


def test_the_trace_gives_each_steps_gain():
    trace = TCherryJunctionTree(3).fit(LIZARDS.data).trace_
    assert [step[:2] for step in trace[2:]] == [(4, (2, 3)), (0, (3, 4)), (1, (0, 4))]
    for v, separator, gain in trace:
        h = [oracles.entropy(LIZARDS.table, s) for s in ([v], separator, [v, *separator])]
        assert gain == pytest.approx(h[0] + h[1] - h[2], abs=1e-12)


@pytest.mark.parametrize(
    "estimator",
    [
        *(
            TCherryJunctionTree(**{name: value})
            for name, values in {
                "k": [0, 2.0, True],
                "algorithm": ["greedy"],
                "criterion": [None],
                "smoothing": ["none"],
                "alpha": [-1, np.nan, "big"],
                "start": ["all"],
                "effort": [-1],
                "structure": [[(0, 1)], [0, 1], [(0, 1, 2, 3, 9)]],
                "init": [[(0, 1)]],
                "categories": ["all", [[0, 1]], {9: [0]}, {0: [0]}, {0: "ab"}],
                "categorical_features": ["none", [True], ["z"], {0: "yes"}],
                "n_bins": [1],
                "max_categories": [10**6],
                "handle_missing": ["drop"],
                "handle_unknown": ["skip"],
                "n_jobs": [0],
                "random_state": ["seed"],
            }.items()
            for value in values
        ),
        TCherryJunctionTree(3, init=[(0, 1, 2, 3, 4)]),
        TCherryClassifier(strategy="naive"),
        TCherryClassifier(discriminative="yes"),
        TCherryClassifier(class_weight={0: -1}),
        TCherrySelector(max_features=0),
        TCherryMixture(method="boosting"),
        TCherryMixture(validation_fraction=1),
    ],
    ids=repr,
)
def test_a_bad_parameter_is_named(estimator):
    name = repr(estimator).partition("(")[2].partition("=")[0]
    with pytest.raises(ValueError, match=rf"\b{name}\b"):
        estimator.fit(LIZARDS.data, LIZARDS.data[:, 0])


def test_samples_follow_numpys_global_seed_when_no_other_is_given():
    model, draws = TCherryJunctionTree().fit(LIZARDS.data), []
    for seed in (0, 0, 1):
        np.random.seed(seed)  # noqa: NPY002
        draws.append(model.sample(20).tolist())
    assert draws[0] == draws[1] != draws[2]


@pytest.mark.parametrize("kind", [TCherryJunctionTree, TCherryMixture, TCherryClassifier])
def test_weight_zero_deletes_a_row_from_a_score(kind):
    X, y, weights = [["a"], ["b"], ["c"]], [0, 1, 1], [1, 1, 0]
    model = kind(handle_unknown="error").fit(X, y, weights)
    assert model.score(X, y, weights) == model.score(X[:2], y[:2])


def test_a_stream_remembers_how_many_rows_it_has_seen():
    X = [["a"], ["b"]] * 50
    stream = TCherryJunctionTree().partial_fit(X).partial_fit(X).partial_fit(X[:10])
    assert stream.score_samples([["new"]])[0] == pytest.approx(-np.log(210 + 2 + 1))


@pytest.mark.parametrize("odd", [None, "new"])
def test_the_divergence_is_refused_for_rows_that_are_not_whole(odd):
    X = [["a", "x"], ["b", "y"]] * 5
    with pytest.raises(ValueError, match="column 1 has a missing value or an unseen label"):
        TCherryJunctionTree().fit(X).kl_divergence([*X, ["a", odd]])

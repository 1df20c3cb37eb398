import numpy as np
import pytest
from scipy.stats import chisquare

from sktcherry import TCherryJunctionTree, TCherryMixture
from sktcherry._model import Mixture, Network, Structure
from sktcherry.datasets import load_lizards
from sktcherry.graph import JunctionTree

import oracles

CARDS = [2, 3, 2, 4, 2, 3]
MODELS = {
    "smoothed": TCherryJunctionTree(3),
    "zeros": TCherryJunctionTree(3, alpha=0),
    "pruned": TCherryJunctionTree(4, criterion="bic"),
    "mixture": TCherryMixture(3, 2, max_iter=3),
}


@pytest.fixture(params=MODELS, scope="module")
def case(request):
    rng = np.random.default_rng(1)
    X = oracles.dependent_rows(rng, 90, CARDS)
    model = MODELS[request.param].fit(X)
    return model, oracles.joint_of_model(model), oracles.with_gaps(rng, X[:25], 0.4)


def evidence_of(row):
    return {j: x for j, x in enumerate(row) if not np.isnan(x)}


def test_scores_posteriors_and_surprise_match_the_enumerated_joint(case):
    model, joint, rows = case
    results = zip(
        rows, model.predict_proba(rows), zip(*model.posteriors(rows)), model.surprise(rows)
    )
    for row, probability, posteriors, surprise in results:
        part = oracles.restricted(joint, row)
        assert probability == pytest.approx(part.sum(), rel=1e-9)
        for j in range(6):
            np.testing.assert_allclose(
                posteriors[j], oracles.marginal(part, [j]) / part.sum(), atol=1e-9
            )
            rest = oracles.restricted(joint, np.where(np.arange(6) == j, np.nan, row))
            assert surprise[j] == pytest.approx(np.log(rest.sum() / part.sum()), abs=1e-9)
    assert model.score_samples([[None] * 6]) == pytest.approx(0, abs=1e-12)


def test_queries_across_clusters_match_the_enumerated_joint(case, rng):
    model, joint, rows = case
    for row in [*rows[np.isnan(rows).any(axis=1)], np.full(6, np.nan)]:
        free = rng.permutation(np.flatnonzero(np.isnan(row))).tolist()
        for asked in (free, free[:2]):
            part = oracles.restricted(joint, row)
            result = model.query(asked, evidence_of(row))
            np.testing.assert_allclose(
                result.values, np.einsum(part, range(6), asked) / part.sum(), atol=1e-9
            )
            assert result.variables == asked


def test_completions_are_jointly_most_probable(case):
    model, joint, rows = case
    ratios = []
    for row, filled in zip(rows, model.impute(rows).astype(int)):
        part = oracles.restricted(joint, row)
        ratios.append(part[tuple(filled)] / part.max())
        assert list(model.most_probable(evidence_of(row)).values()) == filled.tolist()
    assert np.mean(ratios) > (0.95 if isinstance(model, TCherryMixture) else 1 - 1e-9)


@pytest.mark.parametrize("rare", [False, True])
def test_samples_fit_the_distribution(case, rare):
    model, joint, _ = case
    row = np.full(6, np.nan)
    if rare:
        seen = oracles.marginal(joint, [1, 3, 5])
        row[[1, 3, 5]] = np.unravel_index(np.where(seen > 0, seen, 1).argmin(), seen.shape)
    expected = oracles.restricted(joint, row)
    expected *= 30_000 / expected.sum()
    drawn = model.sample(30_000, evidence=evidence_of(row), random_state=0)
    counts, common = oracles.table_of(drawn, CARDS), expected > 5
    assert not counts[expected == 0].any()
    observed, wanted = ([*t[common], t[~common].sum() + 1e-9] for t in (counts, expected))
    assert chisquare(observed, wanted).pvalue > 0.001
    np.testing.assert_array_equal(*(model.sample(9, random_state=1) for _ in range(2)))


def test_no_underflow_on_5000_columns(rng):
    X = rng.integers(2, size=(50, 5000))
    star = TCherryJunctionTree(
        structure=[(0, j) for j in range(1, 5000)], smoothing="laplace", alpha=1
    ).fit(X)
    row = np.where(np.arange(5000) == 0, np.nan, X[:1])
    both = star.score_samples(np.vstack([np.nan_to_num(row, nan=v) for v in (0, 1)]))
    assert both.max() < -2000
    assert star.score_samples(row)[0] == pytest.approx(np.logaddexp(*both), abs=1e-8)
    posterior = np.exp(both - np.logaddexp(*both))
    np.testing.assert_allclose(star.posteriors(row)[0][0], posterior, atol=1e-9)
    np.testing.assert_allclose(star.query(0, evidence_of(row[0])).values, posterior, atol=1e-9)
    assert np.isfinite(star.surprise(row)).all()


def test_results_are_labelled():
    lizards = load_lizards(as_frame=True)
    model = TCherryJunctionTree(5, alpha=0).fit(lizards.data)
    frame = model.query(["species", "time"], {"insolation": "sun"}).to_frame()
    sunny = lizards.data[lizards.data.insolation == "sun"]
    share = ((sunny.species == "opalinus") & (sunny.time == "late")).mean()
    assert frame.probability["opalinus", "late"] == pytest.approx(share)
    assert list(model.most_probable().values()) == ["low", "thin", "shade", "midday", "grahami"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.query(2, {0: "a", 1: "y"}), "evidence.*'y'.*impossible"),
        (lambda m: m.sample(evidence={0: "a", 1: "y"}), "impossible"),
        (lambda m: m.most_probable({0: "a", 1: "y"}), "impossible"),
        (lambda m: m.impute([["a", "x", 0], ["a", "y", None]]), "Row 1 .*impossible"),
        (lambda m: m.posteriors([["a", "y", None]]), "Row 0 .*impossible"),
        (lambda m: m.query("colour"), "Unknown column 'colour'"),
        (lambda m: m.query(0, {7: "a"}), "Unknown column 7 in evidence"),
        (lambda m: m.query(0, {1: "z"}), r"column 1: 'z' is unknown.*\['x', 'y'\]"),
        (lambda m: m.query([0, 0]), "each once"),
        (lambda m: m.query(0, {0: "a"}), "both in variables and in evidence"),
        (lambda m: m.sample(0), "n_samples"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(TCherryJunctionTree(alpha=0).fit([["a", "x", 0], ["b", "y", 1]]))


def test_a_mixture_prefers_what_its_lesser_components_agree_on():
    """The heaviest component proposes 0, but the other two together make 1 likelier."""
    structure = Structure(JunctionTree([(0,)]), np.array([2]))
    networks = [Network(structure, np.log([p, 1 - p])) for p in (0.9, 0.1, 0.1)]
    mixture = Mixture(networks, np.log([0.4, 0.3, 0.3]))
    filled, scores = mixture.complete(np.full((1, 1), -1, np.int16), None)
    assert filled.tolist() == [[1]]
    assert np.exp(scores[0]) == pytest.approx(0.4 * 0.1 + 0.6 * 0.9)


def test_dropping_useless_parents_keeps_the_links_that_others_rely_on(rng):
    """Variable 3 needs both 1 and 2, which ignore each other and the wide variable 0."""
    structure = Structure(JunctionTree([(0, 1, 2), (1, 2, 3)]), np.array([9, 2, 2, 2]))
    tables = [rng.dirichlet(np.ones(9)), [0.3, 0.7], [0.6, 0.4], rng.dirichlet([1, 1], (2, 2))]
    flat = [np.broadcast_to(t, shape).ravel() for t, shape in zip(tables, structure.shapes)]
    network = Network(structure, np.log(np.concatenate(flat)))
    assert network.lean.structure.n_cells < structure.n_cells
    only_last = np.array([[-1, -1, -1, 0], [-1, -1, -1, 1]], np.int16)
    expected = np.einsum("a,b,c,bcd->d", *tables)
    np.testing.assert_allclose(np.exp(network.log_likelihood(only_last)), expected)

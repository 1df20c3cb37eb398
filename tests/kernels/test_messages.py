import numpy as np
import pytest

from sktcherry._kernels import message_passing, messages
from sktcherry._model.structure import Structure
from sktcherry.graph import triangulate

import oracles


@pytest.fixture(params=list({messages: 0, message_passing: 0}), ids=lambda module: module.__name__)
def kernel(request):
    return request.param


@pytest.fixture(params=range(12))
def case(request):
    """A random tree with clusters of mixed size, potentials with zeros, and rows with gaps."""
    rng = np.random.default_rng(request.param)
    cards = rng.integers(1, 4, size=7)
    edges = [rng.choice(7, 2, replace=False) for _ in range(rng.integers(3, 12))]
    structure = Structure(triangulate([*edges, *([v] for v in range(7))]), cards)
    potentials = rng.random(structure.n_cells) * (rng.random(structure.n_cells) > 0.1)
    potentials[structure.layout.offsets[:-1]] += 0.1
    joint = oracles.joint_of_factors(
        dict(zip(structure.families, structure.split(potentials))), cards
    )
    rows = oracles.with_gaps(rng, rng.integers(cards, size=(30, 7)), np.linspace(0, 1, 30)[:, None])
    with np.errstate(divide="ignore"):
        arguments = (
            structure.layout,
            np.log(potentials),
            np.nan_to_num(rows, nan=-1).astype(np.int16),
        )
    return structure, arguments, joint, rows


def test_scores_and_posteriors_match_the_enumerated_joint(kernel, case):
    _, arguments, joint, rows = case
    parts = [oracles.restricted(joint, row) for row in rows]
    beliefs, scores = kernel.posteriors(*arguments)
    for got in (scores, kernel.log_likelihood(*arguments)):
        np.testing.assert_allclose(np.exp(got), [part.sum() for part in parts], rtol=1e-9)
    for part, belief in zip(parts, beliefs):
        expected = np.concatenate([oracles.marginal(part, [v]) for v in range(7)])
        np.testing.assert_allclose(belief, expected / (part.sum() or 1), atol=1e-9)


def test_counts_match_the_enumerated_joint(kernel, case, rng):
    structure, arguments, joint, rows = case
    weights = rng.random(len(rows))
    parts = [oracles.restricted(joint, row) for row in rows]
    spread = sum(w * part / (part.sum() or 1) for w, part in zip(weights, parts))
    expected = structure.split(kernel.expected_counts(*arguments, weights)[0])
    observed = structure.split(kernel.observed_counts(arguments[0], arguments[2], weights))
    for family, soft, hard in zip(structure.families, expected, observed):
        np.testing.assert_allclose(soft, np.einsum(spread, range(7), family), atol=1e-9)
        whole = ~np.isnan(rows[:, family]).any(axis=1)
        plain = oracles.table_of(rows[whole][:, family].astype(int), hard.shape, weights[whole])
        np.testing.assert_allclose(hard, plain, atol=1e-9)


def test_completions_are_the_most_probable_and_draws_are_possible(kernel, case, rng):
    _, arguments, joint, rows = case
    best, scores = kernel.complete(*arguments, None)
    drawn, _ = kernel.complete(*arguments, rng.random(rows.shape))
    for row, top, score, draw in zip(rows, best, scores, drawn):
        part = oracles.restricted(joint, row)
        assert part[tuple(top)] == pytest.approx(part.max(), rel=1e-9)
        assert np.exp(score) == pytest.approx(part.max(), rel=1e-9)
        assert (part[tuple(draw)] > 0) == part.any()


def test_scores_without_each_cell(kernel, case):
    _, arguments, joint, rows = case
    expected = [
        [
            oracles.restricted(joint, np.where(np.arange(7) == j, np.nan, row)).sum()
            for j in range(7)
        ]
        for row in rows
    ]
    np.testing.assert_allclose(np.exp(kernel.scores_without_each(*arguments)), expected, rtol=1e-9)


def test_a_sweep_of_gibbs_draws_from_the_posterior(kernel, case, rng):
    _, (layout, tables, _), joint, _ = case
    row = np.array(np.unravel_index(joint.argmax(), joint.shape), np.int16)
    variable, codes = int(np.argmax(joint.shape)), np.tile(row, (4000, 1))
    gaps = np.tile(np.arange(7) == variable, (4000, 1))
    drawn = kernel.resample(layout, tables, codes, gaps, rng.random(codes.shape))
    part = oracles.restricted(joint, np.where(gaps[0], np.nan, row))
    np.testing.assert_allclose(
        oracles.table_of(drawn, joint.shape) / 4000, part / part.sum(), atol=0.03
    )

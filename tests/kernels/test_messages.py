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
    """A random tree with clusters of mixed size and grids, potentials with zeros, and gaps."""
    rng = np.random.default_rng(request.param)
    cards = rng.integers(1, 4, size=7)
    edges = [rng.choice(7, 2, replace=False) for _ in range(rng.integers(3, 12))]
    structure = Structure(triangulate([*edges, *([v] for v in range(7))]), cards)
    if request.param % 2:
        links = [(parent, v) for *parents, v in structure.families for parent in parents]
        grids = [
            np.unique(rng.integers(2, size=cards[a]), return_inverse=True)[1] for a, _ in links
        ]
        structure = structure.with_grids(dict(zip(links, grids)))
    potentials = rng.random(structure.n_cells) * (rng.random(structure.n_cells) > 0.1)
    potentials[structure.layout.offsets[:-1]] += 0.1
    tables = zip(structure.families, structure.split(potentials))
    joint = oracles.joint_of_factors({f: structure.on_all_levels(f, t) for f, t in tables}, cards)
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
    soft = [np.einsum(spread, range(7), family) for family in structure.families]
    np.testing.assert_allclose(
        kernel.expected_counts(*arguments, weights)[0],
        structure.on_grids(np.concatenate(soft, None)),
        atol=1e-9,
    )
    observed = structure.split(kernel.observed_counts(arguments[0], arguments[2], weights))
    for family, hard in zip(structure.families, observed):
        # A parent of one level tells nothing, and so may be missing.
        axes = [
            i
            for i, v in enumerate(family)
            if hard.shape[i] > 1 or (v, family[-1]) not in structure.grids
        ]
        plain = np.zeros([hard.shape[i] for i in axes])
        for row, weight in zip(rows[:, [family[i] for i in axes]], weights):
            if not np.isnan(row).any():
                grids = [structure.grids.get((family[i], family[-1]), range(3)) for i in axes]
                plain[tuple(grid[int(level)] for grid, level in zip(grids, row))] += weight
        np.testing.assert_allclose(hard.ravel(), plain.ravel(), atol=1e-9)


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

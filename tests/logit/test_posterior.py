"""Expectation propagation, against the posterior over every subset of a few columns."""

from functools import partial
from itertools import combinations, product
from math import comb

import numpy as np
import pytest
from scipy.special import expit, log_expit, logsumexp

from sktcherry._classification.blanket import _within_strata
from sktcherry._classification.refit import _scale
from sktcherry._counting import Sample
from sktcherry._logit import Design, Outcomes, Posterior, prior, propagate_expectations, proposals

N_COLUMNS, N_ROWS = 4, 250


def log_evidences(rng, functions, y, variances):
    """Integrate the likelihood under each line of normal priors, by importance sampling."""
    functions, signs = np.column_stack([np.ones(len(y)), functions]), 2.0 * y - 1
    variances = np.column_stack([np.full(len(variances), 1e4), variances])
    mode = np.zeros(functions.shape[1])
    for _ in range(10):
        chances = expit(functions @ mode)
        hessian = functions.T * chances * (1 - chances) @ functions
        mode += np.linalg.solve(hessian, functions.T @ (y - chances))
    # Each prior gets draws from its own normal approximation.
    covariances = np.linalg.inv(hessian + np.eye(len(mode)) / variances[:, :, None])
    factors, normal = np.linalg.cholesky(covariances), rng.normal(size=(*variances.shape, 4))
    draws = (covariances @ hessian @ mode)[:, :, None] + factors @ normal  # (priors, means, draws)
    log_likelihoods = log_expit(signs[:, None] * (functions @ draws)).sum(axis=1)
    log_priors = -(draws**2 / variances[:, :, None] + np.log(variances)[:, :, None]).sum(axis=1) / 2
    of_draws = -(normal**2).sum(axis=1) / 2 - np.linalg.slogdet(factors)[1][:, None]
    return logsumexp(log_likelihoods + log_priors - of_draws, axis=1)


def exact_posterior(rng, terms, y):
    """Return each bit's probability, and the log Bayes factor of all over the intercept alone.

    Sum over each bit's absence or amplitude, and over the unknowns that the bits share.
    """
    functions = np.column_stack([term.axes[0].functions[term.cells, 0] for term in terms])
    slabs, slab_logs = prior._slabs_from(10 / (len(y) * y.var()))
    # A bit has no shape. Amplitudes are summed in twos, each at their geometric mean.
    of_amplitudes = slabs.reshape(len(slabs), -1, 8, 2).sum(axis=(1, 3))
    grid = prior.AMPLITUDES[::2] * 3**0.5
    states = np.array(list(product(range(9), repeat=len(terms))))  # 0 is absent
    variances = np.append(1e-9, grid)[states] * [term.spectra[0, 0] for term in terms]
    odds = np.geomspace(0.5, 0.38 * len(terms), 12)[:, None, None] / len(terms)
    present = odds * of_amplitudes
    chances = np.concatenate([np.ones_like(present[..., :1]), present], axis=2) / (1 + odds)
    priors = chances[:, :, states].prod(axis=3).sum(axis=0).T @ np.exp(slab_logs)
    evidences = log_evidences(rng, functions, y, variances)
    logs = np.log(priors / priors.sum()) + evidences
    return np.exp(logs - logsumexp(logs)) @ (states > 0), logsumexp(logs) - evidences[0]


@pytest.mark.parametrize(("seed", "correlation"), list(product(range(3), [0, 0.5])))
def test_the_probabilities_are_near_those_of_all_subsets(seed, correlation):
    rng = np.random.default_rng(seed)
    own, common = (rng.normal(size=(N_ROWS, width)) for width in (N_COLUMNS, 1))
    X = (1 - correlation) ** 0.5 * own + correlation**0.5 * common > 0
    y = rng.logistic(size=N_ROWS) < X @ [1.2, 0.7, 0.4, 0] - 1
    codes = np.column_stack([X, y]).astype(np.int16)
    design = Design(Sample(codes, np.ones(N_ROWS), np.full(N_COLUMNS + 1, 2), range(5)), {}, {})
    terms = [design.term((column,)) for column in range(N_COLUMNS)]
    outcomes = Outcomes(y.astype(np.intp), np.ones(N_ROWS), 2)
    start = Posterior.before(terms, outcomes, partial(comb, N_COLUMNS))
    found = propagate_expectations(start, 20, to_claim=True)
    inclusions, log_factor = exact_posterior(rng, terms, y)
    np.testing.assert_allclose([own.inclusion for own in found.estimates], inclusions, atol=0.08)
    of_intercept = -start.residuals.loss - np.log(N_ROWS * y.var()) / 2
    assert found.log_evidence - of_intercept == pytest.approx(log_factor, abs=0.3)


def test_a_class_without_weight_has_finite_log_odds():
    assert np.isfinite(Outcomes(np.array([0, 1]), np.ones(2), 3).base_log_odds).all()


def test_most_columns_can_be_expected_to_matter_but_not_most_pairs():
    """Every term but the last is certain, so the last has the highest odds that are allowed."""
    for clusters, lowest, highest in [
        ([(column,) for column in range(28)], 4, 10),
        (list(combinations(range(8), 2)), 0.5, 1),
    ]:
        log_factors = np.full((28, 5, len(prior.AMPLITUDES)), 40.0)
        odds = prior.prior_odds(clusters, log_factors, lambda _: 28)
        assert lowest < odds[-1].sum() <= highest + 1e-9


def stand_in_posterior(rng):
    """Column 1 is a noisy copy of column 0, which the model lacks and which decides the class."""
    cause = rng.integers(2, size=2000)
    codes = np.column_stack(
        [cause, cause ^ (rng.random(2000) < 0.2), cause ^ (rng.random(2000) < 0.2)]
    )
    design = Design(Sample(codes.astype(np.int16), np.ones(2000), np.full(3, 2), range(3)), {}, {})
    outcomes = Outcomes(codes[:, 2], np.ones(2000), 2)
    return design, propagate_expectations(
        Posterior.before([design.term((1,))], outcomes, partial(comb, 2)), 8
    )


def test_a_stand_in_loses_its_probability_within_the_strata_of_its_cause(rng):
    design, posterior = stand_in_posterior(rng)
    assert posterior.estimates[0].inclusion > 0.99
    (pooled,) = _within_strata(posterior, np.zeros(2000, int))
    (within,) = _within_strata(posterior, design.fine_codes[0].astype(int))
    assert pooled.inclusion > 0.99
    assert within.inclusion < 0.3


def test_a_candidate_that_overlaps_the_model_needs_larger_coefficients(rng, monkeypatch):
    """Its gradient is what the model has left, so with half the hessian it is twice as large."""
    design, posterior = stand_in_posterior(rng)
    means = []
    for share in (1.0, 0.5):
        monkeypatch.setattr(proposals, "shares_of_candidates", lambda *_, own=share: own)
        means.append(proposals.Proposals(posterior, [design.term((0,))]).estimate(0).means.item())
    assert means[1] / means[0] == pytest.approx(2, rel=0.05)


def start_on_one_bit(codes):
    """Column 0 is the only term, and column 1 is the class."""
    weights = np.ones(len(codes))
    design = Design(Sample(codes, weights, np.full(2, 2), range(2)), {}, {})
    return Posterior.before([design.term((0,))], Outcomes(codes[:, 1], weights, 2), float)


def test_the_rounds_end_once_a_small_tables_fit_stands_still(rng):
    start = start_on_one_bit(rng.integers(2, size=(100, 2)).astype(np.int16))
    np.testing.assert_array_equal(
        propagate_expectations(start, 20).means, propagate_expectations(start, 21).means
    )


def test_toning_down_keeps_the_mean_probability_of_separable_classes():
    codes = np.repeat([[0, 0], [1, 1]], [90, 10], axis=0).astype(np.int16)
    posterior = start_on_one_bit(codes).at_mode(50, np.full((2, 1), 100.0))
    assert posterior.row_hessians.sum() < 1
    assert _scale(posterior, 0.2).residuals.chances.mean() == pytest.approx(0.1, abs=1e-3)

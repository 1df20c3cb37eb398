"""The bases, the terms and the curvature, against dense linear algebra."""

from functools import partial

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import softmax

from sktcherry._counting import Sample
from sktcherry._logit import Design, Outcomes, Posterior
from sktcherry._logit.basis import label_axis, scale_axis, straight_line
from sktcherry._logit.lookups import Lookups, PackedLookups
from sktcherry._logit.overlap import shares_in_model
from sktcherry._logit.terms import Terms

COUNTS = np.array([50.0, 5, 20, 100, 25])
SHARES = COUNTS / COUNTS.sum()


@pytest.mark.parametrize(
    "axis",
    [
        label_axis(COUNTS),
        scale_axis(COUNTS, straight_line(COUNTS, None), np.empty((5, 0))),
        scale_axis(COUNTS, straight_line(COUNTS[:4], None), np.eye(5)[:, 2:3]),
    ],
)
def test_a_basis_is_standardized_and_uncorrelated(axis):
    functions = axis.functions
    np.testing.assert_allclose(SHARES @ functions, 0, atol=1e-3)
    np.testing.assert_allclose(functions.T @ (SHARES[:, None] * functions), np.eye(4), atol=1e-3)


@pytest.mark.parametrize("counts", [[7, 7, 7, 7], [9, 1, 1, 1, 4, 4, 4, 2], [1] * 40 + [3] * 9])
def test_a_basis_does_not_depend_on_the_eigensolver(monkeypatch, counts):
    counts = np.array(counts, float)

    def functions():
        scale = scale_axis(counts, straight_line(counts, None), np.empty((len(counts), 0)))
        return label_axis(counts).functions, scale.functions

    expected = functions()
    monkeypatch.setattr(np.linalg, "eigh", partial(eigh, driver="evr"))
    np.testing.assert_allclose(functions(), expected, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_line_follows_normal_values_in_any_unit_and_not_a_long_tail(rng, unit):
    values, counts = np.sort(rng.normal(size=200)), np.ones(200)
    assert np.corrcoef(straight_line(counts, values * unit), values)[0, 1] > 0.9999
    assert np.corrcoef(straight_line(counts, np.exp(3 * values) * unit), values)[0, 1] > 0.99


def test_the_line_does_not_depend_on_where_zero_is(rng):
    values, counts = np.sort(rng.uniform(-1, 1, size=200)), np.ones(200)
    np.testing.assert_allclose(straight_line(counts, values + 273), straight_line(counts, values))


def terms_and_functions(codes, clusters):
    """Return some terms, and the (rows, coefficients) values of their functions."""
    cards = codes.max(axis=0) + 1
    design = Design(Sample(codes.astype(np.int16), np.ones(len(codes)), cards, cards), {}, {})
    blocks = []
    for cluster in clusters:
        block = np.ones((len(codes), 1))
        for column in cluster:
            axis = design.fine_axis(column)
            own = axis.functions[axis.places][codes[:, column]] * (codes[:, [column]] >= 0)
            block = (block[:, :, None] * own[:, None]).reshape(len(codes), -1)
        blocks.append(block)
    return [design.term(cluster) for cluster in clusters], np.hstack(blocks)


@pytest.mark.parametrize("power", [1, 2])
def test_terms_multiply_by_their_functions_and_a_missing_value_adds_nothing(rng, power):
    terms, functions = terms_and_functions(
        rng.integers(-1, [3, 4, 2, 2], size=(300, 4)), [(1,), (0, 1, 2), (0,), (0, 2)]
    )
    coefficients, values = rng.normal(size=(functions.shape[1], 7)), rng.normal(size=(300, 7))
    terms, functions = Terms(terms), functions**power
    np.testing.assert_allclose(terms.on_rows(coefficients, power), functions @ coefficients)
    np.testing.assert_allclose(terms.project(values, power), functions.T @ values)


def test_packed_tables_give_the_same_sums(rng):
    sizes = [3, 5, 2, 90, 7, 7, 2]
    cells = [rng.integers(size, size=2000).astype(np.uint16) for size in sizes]
    plain, packed = Lookups(cells, sizes), PackedLookups(cells, sizes, most=60)
    tables, values = rng.normal(size=(sum(sizes), 2)), rng.normal(size=(2000, 2))
    np.testing.assert_allclose(packed.look_up(tables), plain.look_up(tables))
    np.testing.assert_allclose(packed.add_up(values), plain.add_up(values))


def test_the_derivatives_are_those_of_the_loss(rng):
    outcomes = Outcomes(rng.integers(3, size=20), rng.gamma(2, size=20), 3)
    log_odds, change = rng.normal(size=(2, 20, 3))
    here, before, after = (outcomes.residuals(log_odds + t * change) for t in (0, -1e-5, 1e-5))
    np.testing.assert_allclose(here.chances, softmax(log_odds, axis=1))
    assert (before.loss - after.loss) / 2e-5 == pytest.approx((here.gradients * change).sum())
    curved = outcomes.hessian_times(here.chances, change)
    np.testing.assert_allclose((before.gradients - after.gradients) / 2e-5, curved, atol=1e-8)


def fitted_and_exact_cavities(rng, n_columns, n_levels):
    """Fit correlated labels, and invert the whole Hessian."""
    common, own = (rng.integers(n_levels, size=(1500, width)) for width in (1, n_columns))
    codes, classes = np.where(rng.random(own.shape) < 0.8, common, own), rng.integers(2, size=1500)
    terms, functions = terms_and_functions(
        np.column_stack([codes, classes]), [(j,) for j in range(n_columns)]
    )
    posterior = Posterior.before(terms, Outcomes(classes, np.ones(1500), 2), float).at_mode()
    functions, variances = np.column_stack([np.ones(1500), functions]), posterior.prior_variances
    precision = functions.T @ (posterior.row_hessians * functions) + np.diagflat(1 / variances)
    return posterior, 1 / np.diag(np.linalg.inv(precision))[:, None] - 1 / variances


def test_the_cavities_of_a_small_model_are_exact(rng):
    posterior, exact = fitted_and_exact_cavities(rng, 4, 5)
    np.testing.assert_allclose(posterior.curvature.cavities, exact, rtol=1e-3)


def test_simulated_residuals_correct_the_cavities_of_a_large_model(rng):
    posterior, exact = fitted_and_exact_cavities(rng, 25, 30)
    others, plain = ~posterior.curvature.is_coupled, posterior.curvature.cavities
    assert np.median((plain / exact)[others]) > 2
    corrected = plain * shares_in_model(posterior)
    assert 0.8 < np.median((corrected / exact)[others]) < 1.5


def test_the_names_of_labels_do_not_change_even_the_rounding(rng):
    codes = np.minimum(rng.geometric(0.4, size=(300, 4)) - 1, [4, 4, 4, 1])
    outcomes, names = Outcomes(codes[:, -1], 10 ** rng.uniform(0, 4, 300), 2), rng.permutation(5)

    def table(codes):
        cards = codes.max(axis=0) + 1
        design = Design(Sample(codes.astype(np.int16), outcomes.weights, cards, cards), {}, {})
        terms = [design.term(columns) for columns in [(0,), (0, 1), (0, 1, 2)]]
        return Posterior.before(terms, outcomes, float).at_mode().tables()[0, 1, 2]

    renamed = np.column_stack([names[codes[:, 0]], codes[:, 1:]])
    np.testing.assert_array_equal(table(renamed)[names], table(codes))

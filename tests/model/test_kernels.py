import numpy as np
import pytest

from sktcherry._model.kernels import kernels_of, smooth


def gaussian(size, n_ordered, bandwidth):
    kernel, levels = np.eye(size), np.arange(n_ordered) / (bandwidth * n_ordered)
    kernel[:n_ordered, :n_ordered] = np.exp(-(np.subtract.outer(levels, levels) ** 2) / 2)
    return kernel


@pytest.mark.parametrize("bandwidth", [0.25, 0.06])
@pytest.mark.parametrize("shape", [(9, 10, 11), (40, 41, 42), (9, 2500, 10), (9, 10, 2500)])
def test_the_knots_give_the_gaussian_kernel(rng, shape, bandwidth):
    counts, marginal = 1.0 * (rng.random((1, *shape)) < 0.01), rng.dirichlet(np.ones(shape[-1]))
    scales = [size - 1 for size in shape]  # the last level is off the scale
    a, b, c = (gaussian(size, size - 1, bandwidth) for size in shape)
    c *= marginal / (c @ marginal)[:, None]
    expected = np.einsum("tijk,ia,jb,kc->tabc", counts, a, b, c, optimize=True)
    kernels = kernels_of(marginal, counts.shape, scales, [bandwidth] * 3)
    np.testing.assert_allclose(
        smooth(counts, kernels), expected, rtol=0.02, atol=1e-4 * expected.max()
    )

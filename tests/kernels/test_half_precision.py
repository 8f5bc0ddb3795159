"""Parameters that miss their norm only because their type is coarse."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import unit

from circjax.distributions import nnts, vmf, vmf_mixture, von_mises_mixture

pytestmark = pytest.mark.parametrize("half", [jnp.bfloat16, jnp.float16])


def test_mean_vectors(half):
    x = jnp.asarray(np.random.default_rng(0).normal(size=(1000, 64)), half)
    m = x / jnp.linalg.norm(x, axis=-1, keepdims=True)
    pole = np.eye(64)[0]
    peak = stats.vonmises_fisher(pole, 50).logpdf(pole)
    assert_allclose(vmf.logpdf(m, m, 50.0), peak, rtol=1e-5)
    assert_allclose(vmf_mixture.logpdf(m, jnp.ones(1), m[:, None], 50.0), peak, rtol=1e-5)
    assert_allclose(vmf.kl_divergence(m, 50.0, m, 50.0), 0, atol=1e-5)
    assert_allclose(unit(vmf.mean(m, 50.0)), unit(np.asarray(m, float)), atol=1e-6)
    assert np.isfinite(jax.grad(lambda v: vmf.logpdf(m[::-1], v, 50.0).sum())(m)).all()
    assert np.isnan(vmf.logpdf(m, 1.1 * m, 50.0)).all()
    assert np.isnan(vmf.logpdf(pole, 1.002 * pole, 50.0))


def test_weights_and_coefficients(half):
    rng = np.random.default_rng(0)
    weights, locs = jnp.asarray(rng.dirichlet(np.ones(3), 200), half), np.arange(3.0)
    exact = np.asarray(weights, float)
    expected = exact @ stats.vonmises.pdf(1.0, 2.0, locs) / exact.sum(1)
    assert_allclose(von_mises_mixture.pdf(1.0, weights, locs, 2.0), expected, rtol=1e-5)
    assert np.isnan(von_mises_mixture.pdf(1.0, 1.1 * weights, locs, 2.0)).all()

    c = jnp.asarray(unit(rng.normal(size=(200, 3))) / np.sqrt(2 * np.pi), half)
    expected = np.abs(unit(np.asarray(c, float)) @ np.exp(1j * np.arange(3))) ** 2 / (2 * np.pi)
    assert_allclose(nnts.pdf(1.0, c), expected, atol=1e-6)
    assert np.isnan(nnts.pdf(1.0, 1.1 * c)).all()


def test_a_mean_that_was_once_half_precision(half):
    exact = unit(np.random.default_rng(0).normal(size=(1000, 3)))
    means = jnp.asarray(exact, half).astype(jnp.float32)
    expected = stats.vonmises_fisher([0, 0, 1], 5).logpdf([0, 0, 1])
    assert_allclose(vmf.logpdf(exact, means, 5.0), expected, atol=1e-3)
    assert np.isnan(vmf.logpdf(exact, 1.003 * exact, 5.0)).all()

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bessel_reference import exact
from numpy.testing import assert_allclose
from scipy import integrate, stats

from circjax import special
from circjax.distributions import vmf, vmf_mixture, von_mises


def unit(v):
    v = np.asarray(v, float)
    return v / np.linalg.norm(v, axis=-1, keepdims=True)


@pytest.mark.parametrize(
    ("dim", "kappa", "log_pdf", "ratio"),
    [
        (1000, 5, 2037.04526041241, 0.00499987525571329),
        (12, 2000, 31.7028287066839, 0.997253095293241),
    ],
)
def test_normalisers_out_of_range_elsewhere(x64, dim, kappa, log_pdf, ratio):
    mean = unit(np.arange(dim))
    assert vmf.logpdf(mean, mean, kappa) == pytest.approx(log_pdf, rel=1e-13)
    assert special.bessel_ratio(kappa, dim) == pytest.approx(ratio, rel=1e-13)


def test_density_entropy_and_divergence(x64):
    rng = np.random.default_rng(0)
    means, kappas, weights = unit(rng.normal(size=(2, 5))), np.array([4.0, 9.0]), [0.3, 0.7]
    laws = [stats.vonmises_fisher(m, k) for m, k in zip(means, kappas, strict=True)]
    x = laws[0].rvs(100_000, random_state=rng)
    first, second = (law.logpdf(x) for law in laws)
    assert_allclose(vmf.logpdf(x, means[0], 4.0), first, atol=1e-12)
    mixed = np.log(0.3 * np.exp(first) + 0.7 * np.exp(second))
    assert_allclose(vmf_mixture.logpdf(x, np.array(weights), means, kappas), mixed, atol=1e-12)
    assert_allclose(vmf.entropy(means, kappas), [law.entropy() for law in laws])
    assert_allclose(vmf.mean(means[0], 4.0), x.mean(0), atol=0.005)
    divergence = vmf.kl_divergence(means[0], 4.0, means[1], 9.0)
    assert divergence == pytest.approx(np.mean(first - second), abs=4 * stats.sem(first - second))
    assert vmf.kl_divergence(means[0], 1e12, means[0], 1e12) == 0
    assert np.isnan(vmf.logpdf(x[0], 2 * means[0], 4.0))


def test_the_circle_is_the_sphere_in_two_dimensions(x64):
    at = lambda t: np.array([np.cos(t), np.sin(t)])  # noqa: E731
    assert vmf.logpdf(at(1), at(5), 3.0) == pytest.approx(von_mises.logpdf(1, 5, 3.0))


def angle_cdf(dim, kappa):
    end = min(np.pi, 3 * (np.sqrt(dim) + 4) / np.sqrt(kappa + 1e-300))
    grid = np.linspace(0, end, 100_001)[1:]
    log_density = (dim - 2) * np.log(np.sin(grid)) - 2 * kappa * np.sin(grid / 2) ** 2
    mass = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    return lambda t: np.interp(t, grid, mass / mass[-1])


@pytest.mark.parametrize("dim", [2, 3, 300])
def test_samples_across_the_range(dtype, dim):
    rng = np.random.default_rng(dim)
    means = [np.eye(dim)[0], -np.eye(dim)[0], unit(rng.normal(size=dim)), np.eye(dim)[1]] * 2
    kappas = [0, 1e-12, 3e-6, 1, 30, 1e3, 1e6, 1e15 if dtype == np.float64 else 1e8]
    for i, (mean, kappa) in enumerate(zip(means, kappas, strict=True)):
        x = vmf.sample(jax.random.key(i), mean.astype(dtype), kappa, (4000,))
        assert x.dtype == dtype
        x = np.asarray(x, float)
        assert_allclose(np.linalg.norm(x, axis=1), 1, atol=20 * np.finfo(dtype).eps)
        across = x - np.outer(x @ mean, mean)
        angle = np.arctan2(np.linalg.norm(across, axis=1), x @ mean)
        assert stats.kstest(angle, angle_cdf(dim, kappa)).pvalue > 1e-3, kappa
        rayleigh = (dim - 1) * len(x) * np.sum(unit(across).mean(0) ** 2)
        assert stats.chi2.sf(rayleigh, dim - 1) > 1e-4, kappa


@pytest.mark.parametrize("dim", [2, 3, 100])
def test_sample_gradients_are_unbiased(dtype, dim):
    mean, target = np.eye(dim, dtype=dtype)[:2]

    @jax.jit
    @jax.vmap
    def slopes(key, kappa):
        def projection(angle, kappa):
            centre = jnp.cos(angle) * mean + jnp.sin(angle) * target
            return vmf.sample(key, centre, kappa) @ (mean + target)

        return jax.grad(projection, (0, 1))(dtype(0), kappa)

    keys = jax.random.split(jax.random.key(0), 10_000)
    for kappa in (1e-8, 2.5, 60, 3e3):
        truth = exact(dim, kappa)
        for draws, name in zip(slopes(keys, np.full(10_000, kappa, dtype)), truth, strict=False):
            draws = np.asarray(draws, float)
            assert draws.mean() == pytest.approx(truth[name], abs=4 * stats.sem(draws)), kappa


def test_mixture_samples(x64):
    weights, means = np.array([0.2, 0.0, 0.8]), np.eye(3)
    x = vmf_mixture.sample(jax.random.key(0), weights, means, np.array([50, 50, 500]), (20_000,))
    assert_allclose(x.mean(0), [0.2 * (1 - 1 / 50), 0, 0.8 * (1 - 1 / 500)], atol=0.01)

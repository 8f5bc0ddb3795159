"""Pairwise log-densities, quick draws, and the divergences that variational inference uses."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import kl_divergence
from numpyro.infer import TraceMeanField_ELBO
from scipy import special, stats
from support import unit

from circjax.bayes import distributions as laws
from circjax.distributions import vmf, vmf_mixture

KEY = jax.random.key(0)


def test_pairwise_values_and_gradients(x64):
    rng = np.random.default_rng(0)
    x, means, kappas = rng.normal(size=(5, 8)), rng.normal(size=(3, 8)), np.array([0.5, 9, 400])
    expected = [
        stats.vonmises_fisher(m, k).logpdf(unit(x))
        for m, k in zip(unit(means), kappas, strict=True)
    ]

    def gradients(kernel, *values):
        def loss(x, means, kappas):
            logs = kernel(unit(x), unit(means), kappas)
            return jnp.sin(logs).sum(), logs

        return jax.grad(loss, (0, 1, 2), has_aux=True)(*values)

    kernels = [lambda x, *values: vmf.logpdf(x[:, None], *values), vmf.pairwise_logpdf]
    kernels.append(partial(vmf.pairwise_logpdf, exact=True))
    results = jax.jit(lambda *v: [gradients(kernel, *v) for kernel in kernels])(x, means, kappas)
    for found, logs in jax.device_get(results):
        assert_allclose(logs.T, expected, 1e-12)
        assert_allclose(np.concatenate(found, None), np.concatenate(results[0][0], None), 1e-9)
    with pytest.raises(ValueError, match=r"\(5, 8\), \(3, 7\)"):
        vmf.pairwise_logpdf(x, means[:, 1:], kappas)


def test_float32_keeps_the_digits_of_a_tight_cluster():
    rng, dim, kappas = np.random.default_rng(0), 64, np.array([1e3, 1e5, 1e7])
    means = unit(rng.normal(size=(3, dim)))
    x = unit(means + rng.normal(size=(50, 3, dim)) / kappas[:, None] ** 0.5)
    peaks = 31 * np.log(kappas) - 32 * np.log(2 * np.pi) - np.log(special.ive(31, kappas))
    expected = peaks - kappas * ((x - means) ** 2).sum(-1) / 2
    x, means, kappas = (v.astype("float32") for v in (x, means, kappas))
    mixed = vmf_mixture.logpdf(x, np.float32([1, 1, 1]) / 3, means, kappas)
    assert_allclose(mixed + np.log(3), expected, 1e-5)
    plain = np.diagonal(vmf.pairwise_logpdf(x, means, kappas), axis1=1, axis2=2)
    assert np.all(np.abs(plain - expected) < 4 * kappas * np.finfo("float32").eps)


def test_a_mixtures_gradient_holds_no_difference_for_each_pair():
    shapes = [jax.ShapeDtypeStruct(s, "float32") for s in ((100, 32), (50,), (50, 32), (50,))]
    gradient = jax.grad(lambda *a: vmf_mixture.logpdf(*a).sum(), (0, 1, 2, 3))
    text = jax.jit(gradient).lower(*shapes).as_text()
    assert "100x50x" in text and "100x50x32" not in text
    assert all("HIGHEST" in line for line in text.splitlines() if "dot_general" in line)


@pytest.mark.parametrize("dim", [3, 4])
def test_quick_draws_and_their_slopes(dim):
    pole, kappas = np.eye(dim, dtype="float32")[0], np.float32([1e-3, 2, 500])
    draw = partial(vmf.sample, KEY, pole, shape=(20_000, 3), quick=True)
    x, slopes = np.float64(jax.jit(lambda k: jax.jvp(draw, [k], [k]))(kappas))
    for own, kappa, slope in zip(
        x.transpose(1, 0, 2), np.float64(kappas), slopes[..., 0].T, strict=True
    ):
        theirs = stats.vonmises_fisher(np.eye(dim)[0], kappa, seed=0).rvs(20_000)
        assert stats.ks_2samp(own[:, :2], theirs[:, :2]).pvalue.min() > 1e-3
        mean = special.ive(dim / 2, kappa) / special.ive(dim / 2 - 1, kappa)
        assert abs(slope.mean() - kappa * (1 - mean**2) + (dim - 1) * mean) < 4 * stats.sem(slope)


def test_divergences_entropies_and_variances_are_those_of_quadrature(x64):
    turn = np.arange(-256, 256) * np.pi / 256
    z, rule = np.polynomial.legendre.leggauss(24)
    ring = np.sqrt(1 - z * z)[:, None]
    sphere = np.stack(np.broadcast_arrays(ring * np.cos(turn), ring * np.sin(turn), z[:, None]), -1)
    a, b = np.array([0, 0.6, 0.8]), np.array([0.6, 0, -0.8])

    @jax.jit
    def found_and_summed():
        ours, flat, power = (
            laws.VonMises(1.0, 4.0),
            laws.CircularUniform(),
            laws.PowerSpherical(a, 3.0),
        )
        theirs = numpyro.distributions.VonMises(-2.0, 1.5)
        pairs = [(ours, theirs), (theirs, ours), (ours, flat), (flat, ours)]
        for_each = []
        for p, q in [*pairs, (power, laws.VonMisesFisher(b, 2.0))]:
            x, areas = (sphere, rule[:, None]) if p.event_shape else (turn, 1)
            logs = p.log_prob(x)
            masses = jnp.exp(logs) * areas * np.pi / 256
            for_each.append((kl_divergence(p, q), jnp.sum(masses * (logs - q.log_prob(x)))))
        spread = jnp.tensordot(masses, (sphere - power.mean) ** 2)
        return [*for_each, (power.entropy(), -jnp.sum(masses * logs)), (power.variance, spread)]

    for found, summed in found_and_summed():
        assert_allclose(found, summed, 1e-10)
    with pytest.raises(NotImplementedError):
        kl_divergence(laws.CircularUniform(), laws.CircularUniform(resolution=0.1))


def test_the_mean_field_bound_takes_closed_forms_and_otherwise_draws():
    def loss(guide, prior):
        def program(law):
            with numpyro.plate("rows", 3):
                numpyro.sample("z", law)

        return TraceMeanField_ELBO().loss(KEY, {}, partial(program, prior), partial(program, guide))

    expected = 3 * (np.log(2 * np.pi) - stats.vonmises(4).entropy())
    closed = jax.jit(lambda: loss(laws.VonMises(1.0, 4.0), laws.CircularUniform()))()
    assert float(closed) == pytest.approx(expected, 1e-5)
    power = laws.PowerSpherical(np.eye(3)[0], 3.0)
    assert abs(jax.jit(loss)(power, power)) < 1e-5

"""Kernels on a million float64 elements, and one step of EM in 768 dimensions."""

import jax
import jax.numpy as jnp
import numpy as np
from common import best, clock, peak_mb, race, row
from scipy import special as scipy_special
from scipy import stats

from circjax import special
from circjax.distributions import von_mises
from circjax.estimators._sphere import em
from circjax.estimators._sphere.rows import UnitRows

jax.config.update("jax_enable_x64", True)
RNG, COUNT = np.random.default_rng(0), 10**6


def bessel():
    x, order = 10 ** RNG.uniform(-1, 3, COUNT), RNG.uniform(0, 50, COUNT)
    ratio, log_iv = jax.jit(special.bessel_ratio), jax.jit(special.log_iv)
    on_device, orders, dims = map(jnp.asarray, (x, order, 2 * order + 2))

    def agreement(ours, theirs):
        return f"agree to {np.max(np.abs(ours - theirs) / np.maximum(1, np.abs(theirs))):.0e}"

    return [
        race(
            "Bessel ratio, a million orders",
            lambda: ratio(on_device, dims),
            "SciPy `ive` quotient",
            lambda: scipy_special.ive(order + 1, x) / scipy_special.ive(order, x),
            agreement,
            15,
        ),
        race(
            "`log_iv`, a million orders",
            lambda: log_iv(orders, on_device),
            "log of SciPy `ive`",
            lambda: np.log(scipy_special.ive(order, x)) + x,
            agreement,
            15,
        ),
    ]


def draws():
    def fit(ours, _):
        return f"KS p = {stats.kstest(np.asarray(ours), stats.vonmises(5, np.pi).cdf).pvalue:.2f}"

    key = jax.random.key(0)
    return [
        race(
            "a million von Mises draws",
            lambda: von_mises.sample(key, np.pi, 5.0, COUNT),
            "NumPy",
            lambda: RNG.vonmises(np.pi, 5, COUNT),
            fit,
            15,
            7,
        )
    ]


def em_step():
    n, dim, size = 20_000, 768, 20
    x = RNG.normal(size=(n, dim))
    x = jnp.asarray(x / np.linalg.norm(x, axis=1, keepdims=True))
    rows, shares = UnitRows(x, jnp.ones(n), jnp.zeros(1)), jnp.asarray(RNG.random((n, size)))
    rules = em.Rules(size, 1e6, False, jnp.full(size, np.nan))
    start = em.Mixture(jnp.full(size, 1 / size), x[:size], jnp.full(size, 30.0))
    run, key = jax.jit(em.run, static_argnums=5), jax.random.key(0)
    first, state = clock(lambda: run(key, rows, start, rules, 10, "soft"))
    each = best(lambda: run(key, rows, start, rules, 10, "soft")) / int(state.steps)
    products = jax.jit(lambda x, m, r: (x @ m.T, r.T @ x))
    host = [np.asarray(v) for v in (x, start.means, shares)]
    floor = min(
        best(lambda: products(x, start.means, shares), 9),
        best(lambda: (host[0] @ host[1].T, host[2].T @ host[0]), 9),
    )

    def scratch(count):
        part = UnitRows(x[:count], jnp.ones(count), jnp.zeros(1))
        return (
            run.lower(key, part, start, rules, 10, "soft")
            .compile()
            .memory_analysis()
            .temp_size_in_bytes
            / 1e6
        )

    memory = (
        f"scratch {scratch(n // 2):.0f} MB at n/2 and {scratch(n):.0f} MB "
        f"at n; the data is {x.nbytes / 1e6:.0f} MB"
    )
    return [
        row(
            "one EM step, n = 20,000, d = 768, H = 20",
            each,
            "its two matrix products",
            floor,
            memory,
            first,
            peak_mb(),
        )
    ]


BENCHMARKS = [bessel, draws, em_step]

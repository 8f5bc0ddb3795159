import jax
import jax.numpy as jnp
import numpy as np
import pytest
from bessel_reference import DIMS, errors, exact
from numpy.testing import assert_allclose
from scipy import special as scipy_special

from circjax import special

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("static_circle", [False, True])
def test_float64_against_mpmath(static_circle):
    for name, error in errors(np.float64, static_circle).items():
        assert error < (1e-9 if name.startswith("d ") else 1e-13), name


@pytest.mark.parametrize("static_circle", [False, True])
def test_float32_against_mpmath(static_circle):
    for name, error in errors(np.float32, static_circle).items():
        assert error < (1e-2 if name.startswith("d ") else 1e-5), name


def test_between_the_grid_points():
    rng = np.random.default_rng(0)
    order, x = rng.uniform(0, 40, 20_000) ** rng.uniform(0, 1, 20_000) - 1, rng.gamma(2, 12, 20_000)
    order = np.abs(order)
    ive = scipy_special.ive(order, x)
    assert_allclose(special.log_ive(order, x), np.log(ive), atol=2e-13, rtol=1e-13)
    ratio = special.bessel_ratio(x, 2 * order + 2)
    assert_allclose(ratio, scipy_special.ive(order + 1, x) / ive, rtol=3e-13)
    assert_allclose(special.inverse_bessel_ratio(ratio, 2 * order + 2), x, rtol=1e-12)
    assert_allclose(special.inverse_bessel_ratio(special.bessel_ratio(x)), x, rtol=1e-12)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_on_both_sides_of_each_switch(outer):
    dim, kappa = (a.ravel() for a in np.meshgrid(DIMS, [0.1, 0.99, 1.01, 24.99, 25.01, 700, 1e9]))
    rows = [exact(d, k) for d, k in zip(dim, kappa, strict=True)]
    slope, curvature = (np.array([row[name] for row in rows]) for name in ("slope", "curvature"))

    def second(function):
        return jax.jit(jax.vmap(outer(jax.grad(function))))(kappa, dim)

    # The curvature is 0 at 0, so near there its error is measured against the slope.
    error = np.abs(second(special.bessel_ratio) - curvature)
    assert np.all(error < 1e-7 * np.abs(curvature) + 1e-15 * slope / np.maximum(kappa, 1))
    assert_allclose(second(special.vmf_log_normalizer), -slope, rtol=1e-9)
    log_iv = second(lambda k, d: special.log_iv(d / 2 - 1, k))
    assert_allclose(log_iv, slope - (dim / 2 - 1) / kappa**2, rtol=1e-9)


def test_derivatives_at_zero():
    log_i0 = lambda x: special.log_iv(0, x)  # noqa: E731
    assert log_i0(0.0) == 0
    assert jax.grad(log_i0)(0.0) == 0
    assert jax.hessian(log_i0)(0.0) == pytest.approx(0.5, abs=1e-15)
    for dim in (2, 5):
        assert jax.grad(special.bessel_ratio)(0.0, dim) == pytest.approx(1 / dim, abs=1e-15)
        assert jax.hessian(special.bessel_ratio)(0.0, dim) == pytest.approx(0, abs=1e-13)
        assert jax.grad(special.inverse_bessel_ratio)(0.0, dim) == pytest.approx(dim)
        assert jax.hessian(special.vmf_log_normalizer)(0.0, dim) == pytest.approx(-1 / dim)


def test_derivatives_of_the_inverse_and_in_the_order():
    row = exact(5, 2.5)
    slope = jax.grad(special.inverse_bessel_ratio)
    assert slope(row["ratio"], 5) == pytest.approx(1 / row["slope"], rel=1e-12)
    assert jax.grad(slope)(row["ratio"], 5) == pytest.approx(-row["curvature"] / row["slope"] ** 3)
    for x in (3.0, 40.0):
        step = np.log(scipy_special.iv(2.50001, x) / scipy_special.iv(2.49999, x)) / 2e-5
        assert jax.grad(special.log_iv)(2.5, x) == pytest.approx(step, rel=1e-7)


def test_ends_of_the_domain():
    x = jnp.array([0.0, 1e300, np.inf, -1.0, np.nan])
    for dim in (2, 3):
        assert_allclose(special.bessel_ratio(x, dim), [0, 1, 1, np.nan, np.nan])
        r = jnp.array([0.0, 1.0, 1.01, -0.1, np.nan])
        assert_allclose(special.inverse_bessel_ratio(r, dim), [0, np.inf] + [np.nan] * 3)
    assert_allclose(special.log_iv(1.5, x), [-np.inf, 1e300, np.inf, np.nan, np.nan])
    assert np.isnan(special.log_iv(-0.5, 1.0))
    assert np.isnan(special.bessel_ratio(1.0, 1))


def test_dtype_follows_the_input():
    assert special.bessel_ratio(np.float32(2), 7).dtype == np.float32
    assert special.bessel_ratio(np.float32(2), np.arange(2, 5)).dtype == np.float32
    assert special.log_iv(1, 2).dtype == np.float64


def test_fishers_approximation():
    r = np.linspace(0.001, 0.999, 999)
    fisher = special.inverse_bessel_ratio(r, method="fisher")
    assert_allclose(fisher, special.inverse_bessel_ratio(r), rtol=0.011)
    assert fisher[510] == pytest.approx(1.184, abs=5e-4)  # Kamisan et al. (2011), Table 5
    with pytest.raises(ValueError, match="circle"):
        special.inverse_bessel_ratio(r, 3, method="fisher")

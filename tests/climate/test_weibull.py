"""The kernels of speed and the NumPyro model, against SciPy."""

from functools import partial

import jax
import numpy as np
import pytest
from climate import simulated
from scipy import stats

import circjax
from circjax.distributions import weibull

SCALE, SHAPE, SPEEDS = 6.5, 1.8, np.array([1.5, 4.0, 9.0, 25.0])


@pytest.mark.smoke
@pytest.mark.parametrize("floor", [0.0, 1.2])
def test_kernels_agree_with_scipy(dtype, floor):
    law = stats.truncweibull_min(SHAPE, floor / SCALE, 50, scale=SCALE)
    speeds, arguments = SPEEDS.astype(dtype), np.array([SCALE, SHAPE, floor], dtype)
    bins = law.sf(SPEEDS - 0.5) - law.sf(SPEEDS + 0.5)
    for found, expected in [
        (weibull.logpdf(speeds, *arguments), law.logpdf(SPEEDS)),
        (weibull.cdf(speeds, *arguments), law.cdf(SPEEDS)),
        (weibull.log_bin(speeds, dtype(1), *arguments), np.log(bins)),
        (weibull.moment(dtype(3), *arguments), law.expect(lambda v: v**3, ub=80)),
    ]:
        assert found.dtype == dtype
        np.testing.assert_allclose(found, expected, rtol=2e-5 if dtype == np.float32 else 1e-8)


def test_draws_and_the_edges_of_the_support(x64):
    draws = weibull.sample(jax.random.key(0), np.full(5000, SCALE), SHAPE, 1.2)
    law = stats.truncweibull_min(SHAPE, 1.2 / SCALE, 50, scale=SCALE)
    assert stats.kstest(draws, law.cdf).pvalue > 0.01
    assert np.all(weibull.logpdf(np.array([-1, 0, 1, np.inf]), SCALE, SHAPE, 1.2) == -np.inf)
    assert np.isnan(weibull.logpdf(SPEEDS, -1.0, SHAPE, 0.0)).all()


def test_the_gradient_is_right_in_a_bin_that_starts_at_0(x64):
    def expected(shape):
        return stats.weibull_min.logcdf(1, shape, scale=SCALE)

    found = jax.grad(weibull.log_bin, 3)(0.5, 1.0, SCALE, SHAPE)
    assert found == pytest.approx((expected(SHAPE + 1e-6) - expected(SHAPE - 1e-6)) / 2e-6)


@pytest.mark.slow
def test_the_numpyro_model_has_the_likelihood_of_rounded_rows(x64):
    from numpyro import handlers

    rows = simulated.winds(np.random.default_rng(0), 300, keep=0.0, knots=True).table
    truth = {"calm_share": 0.1, "speed_coefficients": simulated.TRUTH, "loc": 4.0, "kappa": 2.0}
    model = partial(
        circjax.bayes.models.climate,
        direction=partial(circjax.bayes.models.family, family="von_mises"),
        speed_resolution=0.5,
        floor=1.2,
    )

    def sites(*arguments, **options):
        given = handlers.seed(handlers.substitute(model, truth), 0)
        return handlers.trace(given).get_trace(*arguments, **options)

    def loglik():
        found = sites(rows.angles, rows.speeds)
        return sum(found[k]["fn"].log_factor for k in ("likelihood", "speed_likelihood"))

    theta, speeds = (v[rows.speeds > 0] for v in (rows.angles, rows.speeds))
    scale, shape = simulated.true_weibull(theta)
    law = stats.weibull_min(shape, scale=scale)
    bins = (law.sf(speeds - 0.25) - law.sf(speeds + 0.25)) / law.sf(1.2) / 0.5
    expected = np.log(0.9 * bins * stats.vonmises.pdf(theta, 2, 4)).sum()
    assert jax.jit(loglik)() == pytest.approx(expected + (300 - len(theta)) * np.log(0.1))

    drawn = jax.jit(lambda: sites(None, None, rows=5000)["speeds"]["value"])()
    scale, shape = simulated.true_weibull(np.random.default_rng(1).vonmises(4, 2, 5000))
    mean = stats.truncweibull_min.rvs(shape, 1.2 / scale, 50, scale=scale, random_state=2).mean()
    assert np.mean(drawn) == pytest.approx(0.9 * mean, rel=0.04)
    with pytest.raises(circjax.DataError, match="calm, or have a direction"):
        sites(np.array([np.nan, 1.0]), np.array([3.0, 4.0]))

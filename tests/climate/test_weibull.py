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
def test_the_numpyro_model_recovers_the_truth(x64):
    from numpyro.handlers import seed
    from numpyro.infer import MCMC, NUTS, Predictive

    rows = simulated.winds(np.random.default_rng(0), 2000, keep=0.0, knots=True).table
    model = partial(
        circjax.bayes.models.climate,
        direction=partial(circjax.bayes.models.family, family="von_mises"),
        resolution=np.radians(10),
        speed_resolution=simulated.KNOT,
        floor=2.5 * simulated.KNOT,
    )
    chain = MCMC(NUTS(model, max_tree_depth=5), num_warmup=100, num_samples=100, progress_bar=False)
    chain.run(jax.random.key(0), rows.angles, rows.speeds)
    draws = chain.get_samples()
    coefficients = np.asarray(draws["speed_coefficients"])
    assert np.all(abs(coefficients.mean(0) - simulated.TRUTH) < 4 * coefficients.std(0))
    assert coefficients.std(0).max() < 0.08
    assert draws["calm_share"].mean() == pytest.approx(np.mean(rows.speeds == 0), abs=0.003)
    again = Predictive(model, draws)(jax.random.key(1), None, None, rows=100)["speeds"]
    assert again.mean() == pytest.approx(rows.speeds.mean(), rel=0.05)
    with pytest.raises(circjax.DataError, match="calm, or have a direction"):
        seed(model, 0)(np.array([np.nan, 1.0]), np.array([3.0, 4.0]))

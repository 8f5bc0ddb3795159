"""What every built-in family on the circle must do. A new one is picked up by itself."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import STEP, TWO_PI

import circjax
from circjax import Family
from circjax._shared.compute import enable_x64
from circjax.analysis.data import as_sample
from circjax.analysis.fits import CircularFit, estimate_of
from circjax.bayes.distributions import from_family
from circjax.distributions.internal import built_in, from_free
from circjax.spaces import CIRCLE

pytestmark = pytest.mark.usefixtures("x64")
THETA = np.linspace(0, TWO_PI, 13)
GRID = (np.arange(36_000) + 0.5) * TWO_PI / 36_000


@pytest.fixture(params=[name for name, family in built_in(CIRCLE).items() if family.parameters])
def family(request):
    return built_in(CIRCLE)[request.param]


def cases(family):
    """A broad density, a moderate one and a narrow one."""
    rng, count = np.random.default_rng(0), len(family.parameters)
    plain = [not (d.angle or any(d.bounded)) for d in family.parameters.values()]
    for level in (-1.5, 0.7, 4.0):
        free = np.where(plain, 0.1 / level, level + rng.uniform(-0.5, 0.5, count))
        yield tuple(map(np.float64, from_free(family.parameters, free).values()))


def test_it_passes_the_checks_on_a_users_family(family):
    copy = Family("copy", family._formula, family.parameters, family.normalised)
    for values in cases(family):
        # For a family with kernels of its own, this holds those to the derived ones.
        assert_allclose(copy.cdf(THETA, *values), family.cdf(THETA, *values), atol=1e-8)


@pytest.mark.parametrize("family", built_in(CIRCLE), indirect=True)
def test_density_cdf_quantiles_and_bins_agree(family):
    for values in cases(family):
        density = np.asarray(family.pdf(GRID, *values))
        masses = np.r_[0, np.cumsum(density)] * TWO_PI / len(GRID)
        assert masses[-1] == pytest.approx(1, abs=1e-8)
        assert_allclose(
            family.cdf(THETA, *values),
            masses[::3000],
            atol=2e-6,
        )
        assert_allclose(
            family.cdf(THETA - TWO_PI, *values), family.cdf(THETA, *values) - 1, atol=1e-12
        )
        q = THETA / TWO_PI
        assert_allclose(family.cdf(family.ppf(q, *values), *values), q, atol=1e-12)
        bins = np.exp(family.log_bin(THETA + np.pi / 12, np.pi / 6, *values)) * np.pi / 6
        assert_allclose(bins[:-1], np.diff(family.cdf(THETA, *values)), atol=1e-8)


def test_draws_follow_the_density(family):
    for seed, values in enumerate(cases(family)):
        draws = family.sample(jax.random.key(seed), *values, (13 * 300,))
        levels = np.ravel([family.cdf(part, *values) for part in np.reshape(draws, (-1, 13))])
        assert stats.kstest(levels, "uniform").pvalue > 1e-3 and np.all(
            (draws >= 0) & (draws < TWO_PI)
        )


def test_turning_the_directions_turns_the_density(family):
    for values in cases(family):
        turned = [
            v + 2.1 * d.direction for v, d in zip(values, family.parameters.values(), strict=True)
        ]
        assert_allclose(
            family.logpdf(THETA + 2.1, *turned), family.logpdf(THETA, *values), atol=1e-7
        )


def test_gradients_and_domains(family):
    total = jax.jit(jax.value_and_grad(lambda v: family.logpdf(THETA[:-1] + 0.1, *v).sum()))
    for values in map(np.array, cases(family)):
        steps = 1e-6 * np.eye(len(values))
        slopes = [(total(values + step)[0] - total(values - step)[0]) / 2e-6 for step in steps]
        assert_allclose(total(values)[1], slopes, rtol=1e-4, atol=1e-4)
    for index, domain in enumerate(family.parameters.values()):
        outside = domain.low - 1 if domain.bounded[0] else np.nan
        assert np.isnan(total(np.where(np.arange(len(values)) == index, outside, values))[0])


def test_float32_and_broadcasting(family):
    batch = np.transpose(list(cases(family)))
    expected = np.transpose([family.logpdf(THETA, *values) for values in cases(family)])
    with enable_x64(False):
        found = family.logpdf(np.float32(THETA)[:, None], *np.float32(batch))
    assert found.dtype == np.float32
    assert_allclose(found, expected, rtol=2e-3, atol=2e-3)


def test_a_fit_saves_loads_and_pickles(family, tmp_path):
    parameters = dict(zip(family.parameters, next(cases(family)), strict=True))
    fit = CircularFit(as_sample(np.arange(36) * STEP), parameters, 0.0, family=family)
    fit.save(tmp_path / "fit.json")
    for copy in (circjax.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert estimate_of(copy).model.family is family
        assert copy.parameters == parameters and copy.name == family.name


def test_as_a_numpyro_distribution(family):
    values = list(cases(family))[1]
    law = from_family(family)(*values)
    assert_allclose(law.log_prob(THETA), family.logpdf(THETA, *values))
    density = np.asarray(family.pdf(GRID, *values))
    moment = integrate.trapezoid(
        np.r_[density, density[0]] * np.exp(1j * np.r_[GRID, GRID[0]])
    ) / len(GRID)
    assert (1 - law.variance) * np.exp(1j * law.mean) == pytest.approx(TWO_PI * moment, abs=1e-8)
    assert law.entropy() == pytest.approx(-TWO_PI * np.mean(density * np.log(density)), abs=1e-8)
    for copy in (type(law)(**law.get_args()), pickle.loads(pickle.dumps(law))):
        assert_allclose(copy.log_prob(THETA), law.log_prob(THETA))

"""P-values against enumeration, closed formulas and plain simulation."""

from itertools import combinations
from math import comb

import numpy as np
import pytest
from support import TWO_PI, rounded

import circjax
from circjax import DataWarning

TIED = np.radians([50, 70, 90, 90, 100, 100, 100, 110, 130, 140])


def test_hodges_ajne_on_thousands_of_exact_angles():
    # Each pair of opposite angles has one in every half, and the other 68 share a half.
    rng, n, m = np.random.default_rng(0), 3000, 1466
    pairs = rng.uniform(0, np.pi, m)
    theta = rng.permutation(np.r_[pairs, pairs + np.pi, rng.uniform(1, 1.001, n - 2 * m)])
    result = circjax.hodges_ajne_test(theta, independent=True)
    ajne = (n - 2 * m) * sum(comb(n, k) for k in range(m, -1, 2 * m - n)) / 2 ** (n - 1)
    assert result.statistic == m and result.p_value == pytest.approx(ajne, rel=1e-9)
    assert result.p_value == pytest.approx(0.9187, abs=5e-5)


@pytest.mark.parametrize("step", [np.radians(0.1), 0])
def test_raos_limit_is_that_of_uniform_samples_on_the_same_grid(step):
    def spacing(theta):
        theta = np.sort(rounded(theta, step) if step else theta)
        return np.abs(np.diff(theta, append=theta[..., :1] + TWO_PI) - TWO_PI / 1500).sum(-1)

    samples = np.random.default_rng(0).uniform(0, TWO_PI, (3000, 1500))
    null = spacing(samples)
    for index in np.argsort(null)[[1500, 2850]]:
        theta = rounded(samples[index], step) if step else samples[index]
        p = circjax.rao_spacing_test(theta, resolution=step, independent=True).p_value
        share = np.mean(null >= null[index])
        assert p == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 3000))


@pytest.mark.parametrize(
    "test",
    [
        circjax.watson_two_sample_test,
        lambda *groups, **options: circjax.mardia_watson_wheeler_test(groups, **options),
    ],
)
def test_tied_rows_get_the_share_of_all_splits(test):
    statistics = np.array(
        [
            test(TIED[list(own)], np.delete(TIED, own), simulations=19).statistic
            for own in combinations(range(10), 4)
        ]
    )
    extreme = np.sum(statistics >= statistics[0] - 1e-9)
    assert extreme == 6 or test is not circjax.watson_two_sample_test
    found = test(TIED[:4], TIED[4:], simulations=99_999).p_value
    assert found == pytest.approx(extreme / 210, abs=0.002)


def test_a_coefficient_that_needs_a_mean_says_when_there_is_none():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, TWO_PI, 60)
    with pytest.warns(DataWarning, match="mean direction of x and of y is not determined"):
        result = circjax.correlation(x, x + 1 + rng.vonmises(0, 20, 60), method="jammalamadaka")
    assert "fisher_lee" in str(result)
    x = rng.vonmises(0, 2, 60)
    clear = circjax.correlation(x, x + 1 + rng.vonmises(0, 20, 60), method="jammalamadaka")
    assert clear.statistic > 0.8 and "not determined" not in str(clear)

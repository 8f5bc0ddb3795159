import numpy as np
import pytest
from scipy import special
from support import TWO_PI

import circjax
from circjax.stats import edf, tails

EIGHT = np.radians([335, 345, 350, 0, 5, 10, 20, 30])


def kluyver(length, n):
    """The integral as he wrote it, on the real axis. Its absolute error is under 1e-12."""
    nodes, rule = np.polynomial.legendre.leggauss(20)
    t = np.arange(0, 3000, 0.25)[:, None] + (nodes + 1) / 8
    return 1 - length * np.sum(special.j1(length * t) * special.j0(t) ** n * rule / 8)


def test_rayleighs_test_of_eight_close_angles():
    expected = kluyver(abs(np.exp(1j * EIGHT).sum()), 8)
    assert expected == pytest.approx(1.0786e-5, rel=1e-4)
    assert circjax.rayleigh_test(EIGHT).p_value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("n", "length"), [(7, 0.1), (10, 0.5), (30, 0.6), (200, 0.2)])
def test_rayleighs_tail_is_kluyvers_integral(n, length):
    assert tails.rayleigh(1 - length, n) == pytest.approx(kluyver(n * length, n), rel=1e-5)


def test_rayleighs_tail_at_its_limits():
    # Three steps stay within 1 of the origin one time in four.
    assert tails.rayleigh(2 / 3, 3) == pytest.approx(3 / 4, abs=2e-3)
    assert tails.rayleigh(0.9999, 10**9) == pytest.approx(np.exp(-10), rel=1e-5)
    # Nearly equal angles fill a small ball around the diagonal.
    ball = (np.pi * 2 * 20e-6) ** 9.5 / special.gamma(10.5) * np.sqrt(20) / TWO_PI**19
    assert tails.rayleigh(1e-6, 20) == pytest.approx(ball, rel=1e-3, abs=0)


@pytest.mark.parametrize("n", [2, 3, 5, 12])
def test_small_samples_against_simulation(n):
    u = np.sort(np.random.default_rng(n).random((400_000, n)), axis=1)
    found, gaps = edf.of_rows(u, np.full(n, 1 / n), n), 1 - abs(np.exp(TWO_PI * 1j * u).mean(1))
    for p in (0.04, 0.002):
        v, u2 = (np.quantile(found[name], 1 - p) for name in ("kuiper", "watson"))
        ours = (
            tails.rayleigh(np.quantile(gaps, p), n),
            tails.kuiper(v, n),
            tails.watson(u2, n, 0)[0],
        )
        assert ours == pytest.approx([p] * 3, rel=0.15)


@pytest.mark.parametrize(
    "test",
    [circjax.rayleigh_test, circjax.kuiper_test, circjax.watson_test, circjax.nnts_uniformity_test],
)
def test_no_p_value_is_zero(test):
    rng = np.random.default_rng(0)
    for theta in (rng.vonmises(0, 500, 15), rng.vonmises(0, 5, 4000)):
        assert 0 < test(theta).p_value <= 0.001
    assert "p < 1e-300" in str(test(theta))

"""Direction in the joint model: a fitted density, averaged over the step that it was rounded to.

Rounded rows say nothing of finer detail, so a mixture may put a spike between two points of the
grid. The average has no such spike, and at each point of the grid it is that bin's likelihood.
"""

import numpy as np

from circjax._shared.angles import TWO_PI, Floats, wrap
from circjax.analysis.fits import CircularFit, estimate_of

GRID = np.arange(720) * TWO_PI / 720


def logpdf(fit: CircularFit, theta: Floats) -> Floats:
    return estimate_of(fit).log_terms(theta) if estimate_of(fit).bin_width else fit.logpdf(theta)


def sample(fit: CircularFit, size: int, seed: int, rng: np.random.Generator) -> Floats:
    return wrap(fit.sample(size, seed) + estimate_of(fit).bin_width * rng.uniform(-0.5, 0.5, size))


def masses(fit: CircularFit) -> Floats:
    """The mass round each angle of `GRID`."""
    rounded = estimate_of(fit).bin_width
    shares = np.exp(logpdf(fit, GRID)) if rounded else fit.sector_shares(len(GRID))
    return shares / shares.sum()

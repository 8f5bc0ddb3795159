"""`fit_family` and `fit_nnts`: check the input, and fit one model."""

from numpy.typing import ArrayLike

from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax.analysis.data import Data, Resolution, as_sample
from circjax.analysis.fits._axial import in_own_terms
from circjax.analysis.fits._families import fit_single
from circjax.analysis.fits._model import CircularFit
from circjax.analysis.fits._nnts import LARGEST_ORDER, NNTSFit, fit_order, order_obstacle
from circjax.distributions.internal import Family, as_family


def fit_family(
    data: Data,
    family: Family | str = "von_mises",
    resolution: Resolution = "auto",
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
) -> CircularFit:
    """Fit one family by maximum likelihood.

    Args:
        data: a record, or angles in radians.
        family: a `Family`, or a built-in one's name.
        resolution: the step in radians that the angles were rounded to; 0 for exact ones.
        weights: one a row; they count as repeated rows.
        independent: give standard errors that ignore serial dependence.

    Returns:
        A `CircularFit`, which also has each parameter as an attribute.
    """
    fit = fit_single(as_sample(data, weights, resolution, independent), as_family(family))
    fit._warn()
    return in_own_terms(fit)


def fit_nnts(
    data: Data,
    order: int,
    resolution: Resolution = "auto",
    *,
    weights: ArrayLike | None = None,
    independent: bool = False,
) -> NNTSFit:
    """Fit a nonnegative trigonometric sum at its global optimum. Order 0 is the uniform."""
    order = whole_number(order, "the order", 0, LARGEST_ORDER)
    sample = as_sample(data, weights, resolution, independent)
    if obstacle := order_obstacle(sample, order):
        raise DataError(obstacle)
    fit = fit_order(sample, order)
    fit._warn()
    return in_own_terms(fit)

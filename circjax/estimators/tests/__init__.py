"""The significance tests as pure functions, for one data set under `jit` and `vmap`.

Each is named as the checked function without "_test", and runs its code. The rows must be
independent, unrounded and unweighted. An `Outcome` is NaN if a value is not finite, or if the
checked function would refuse the data. Too few rows or a wrong shape raise a `DataError`.

A table of p-values is made when a kernel is first traced for a number of rows, which can take some
seconds. In float32, `common_median` may take a neighbouring row for the median.

A simulated p-value comes from the checked function's own resamples, which `simulations` and `seed`
decide. Those two are static under `jit`.

>>> import jax
>>> from circjax import distributions, estimators
>>> theta = distributions.von_mises.sample(jax.random.key(0), 0.0, 0.5, (2000, 50))
>>> found = jax.vmap(estimators.tests.kuiper)(theta)
>>> 0.45 < float((found.p_value <= 0.05).mean()) < 0.6
True
"""

from circjax.estimators.tests._calling import Outcome
from circjax.estimators.tests._correlation import correlation, linear_correlation
from circjax.estimators.tests._groups import (
    common_median,
    equal_concentration,
    mardia_watson_wheeler,
    watson_two_sample,
    watson_williams,
)
from circjax.estimators.tests._one_sample import (
    hodges_ajne,
    kuiper,
    nnts_uniformity,
    rao_spacing,
    rayleigh,
    symmetry,
    v,
    watson,
)

__all__ = [
    "Outcome",
    "common_median",
    "correlation",
    "equal_concentration",
    "hodges_ajne",
    "kuiper",
    "linear_correlation",
    "mardia_watson_wheeler",
    "nnts_uniformity",
    "rao_spacing",
    "rayleigh",
    "symmetry",
    "v",
    "watson",
    "watson_two_sample",
    "watson_williams",
]

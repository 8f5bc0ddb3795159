"""A posterior's predictive score, by Pareto-smoothed importance sampling."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy.special import logsumexp

from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64, pad
from circjax._shared.programs import program
from circjax.analysis.data import Sample
from circjax.bayes import _arviz
from circjax.bayes._likelihoods import Counts, cells_of, loglik


def _diagnostics(k: Floats, rows: Floats) -> dict[str, float]:
    return {
        "max_pareto_k": float(np.max(k, where=np.isfinite(k), initial=-np.inf)),
        "unreliable_rows": float(rows[np.isfinite(k) & (k > 0.7)].sum()),
    }


def _fitted(logs: Floats) -> Floats:
    return logsumexp(logs, axis=0) - math.log(len(logs))


def by_rows(logs: Floats, counts: Floats, time: float = 1.0) -> dict[str, Any]:
    """From (draws, points) log-likelihoods, where a point stands for `counts` rows.

    One row is left out at a time, not all the rows tied with it.
    """
    logs, counts = logs[:, counts > 0], counts[counts > 0]
    pointwise, k = _arviz.pointwise_loo(logs)
    elpd = counts @ pointwise
    return {
        "elpd": float(elpd),
        "se": math.sqrt(time * counts @ (pointwise - elpd / counts.sum()) ** 2),
        "p_loo": float(counts @ _fitted(logs) - elpd) / time,
        **_diagnostics(k, counts),
        "left_out": "rows",
    }


@program
def _change_without(counts: Counts, block: Array, logs: Array) -> Array:
    """What leaving out a block's counts does to the log-likelihood of each draw."""
    bins = counts.bins
    rest = (bins.rows * bins.shares - block).round(6)
    others = counts._replace(bins=bins._replace(shares=rest / rest.sum(), rows=rest.sum()))
    return jax.vmap(lambda own: loglik(others, own) - loglik(counts, own))(logs)


@in_float64
def by_blocks(sample: Sample, counts: Counts, logs: Floats) -> dict[str, Any]:
    """From (draws, cells) log-densities: each block's rows, as predicted by all other blocks."""
    table = (sample.blocks @ cells_of(sample).membership(sample.angles)).toarray()
    table = pad(table.T, logs.shape[1]).T
    ratios = np.array([_change_without(counts, block, logs) for block in table])
    log_weights, k = _arviz.smoothed_weights(ratios)
    top = logs.max(0)
    predicted = top + np.log(np.exp(log_weights) @ np.exp(logs - top) + 1e-300)
    scores, rows = np.sum(table * predicted, axis=1), table.sum(1)
    spread = scores - rows * scores.sum() / rows.sum()
    return {
        "elpd": float(scores.sum()),
        "se": math.sqrt(spread @ spread * len(rows) / (len(rows) - 1)),
        "p_loo": float(table.sum(0) @ _fitted(logs) - scores.sum()),
        **_diagnostics(k, rows),
        "left_out": "subjects" if sample.dependence.subjects else "blocks",
    }

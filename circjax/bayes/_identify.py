"""Undo label switching, so that summaries of a mixture's components mean something."""

from typing import Any

import jax
import numpy as np
from scipy.optimize import linear_sum_assignment

from circjax._shared.compute import in_float64
from circjax.estimators.internal import Rows, em


@jax.jit
def _memberships(rows: Rows, mixtures: em.Mixture) -> jax.Array:
    return jax.lax.map(lambda m: em.posterior(rows, m)[1].sum(1), mixtures, batch_size=100)


@in_float64
def relabelled(values: dict[str, Any], rows: Rows) -> dict[str, Any]:
    """Stephens' (2000) relabelling: each draw classifies the rows as like the rest as it can.

    Components then come in order of falling mean weight.
    """
    flat = {name: v.reshape(-1, *v.shape[2:]) for name, v in values.items()}
    means = (
        flat["means"]
        if "means" in flat
        else np.stack([np.cos(flat["locs"]), np.sin(flat["locs"])], -1)
    )
    shares = np.asarray(_memberships(rows, em.Mixture(flat["weights"], means, flat["kappas"])))
    shares, draw = shares.swapaxes(1, 2), np.arange(len(shares))[:, None]
    weighted, target, orders = shares * np.asarray(rows.weights), shares[0], np.empty(0, int)
    for _ in range(30):
        previous, merits = orders, weighted @ np.log(target + 1e-12).T
        orders = np.array([linear_sum_assignment(merit.T, maximize=True)[1] for merit in merits])
        if np.array_equal(orders, previous):
            break
        target = shares[draw, orders].mean(0)
    orders = orders[:, np.argsort(-flat["weights"][draw, orders].mean(0))]
    return {name: v[draw, orders].reshape(values[name].shape) for name, v in flat.items()}

"""What a fit reports of its parameters, and their standard errors."""

import jax
import numpy as np
from scipy.special import softmax

from circjax._shared.angles import Floats, centre
from circjax.analysis.sequences._chain import Chain
from circjax.analysis.sequences._search import climb
from circjax.estimators.internal import markov, propagated

_NUDGE = 1e-5
# A coordinate with less information than this has run off to an end of its domain.
_NO_INFORMATION = 1e-3


def estimates(chain: Chain) -> dict[str, Floats]:
    """The states' parameters, with "transition", "mean_stays" and "coefficients"."""
    transition = softmax(chain.point.transition[..., 0], 1)
    leaving = np.sum(transition * (1 - np.eye(len(transition))), 1)
    with np.errstate(divide="ignore"):
        return chain.setup.reported(chain.values) | {
            "transition": transition,
            "mean_stays": 1 / leaving,
            "coefficients": chain.slopes / chain.setup.spreads,
        }


def standard_errors(chain: Chain, series: markov.Series) -> dict[str, Floats]:
    """Of the `estimates`, from the observed information; NaN where that does not settle one."""
    setup, (leaves, tree) = chain.setup, jax.tree.flatten(chain.point)
    flat, ends = np.concatenate(leaves, None), np.cumsum([leaf.size for leaf in leaves])[:-1]
    own = estimates(chain)
    turning = [name for name, domain in setup.domains.items() if domain.angle]

    def nudged(place: int, by: float) -> tuple[Floats, Floats]:
        parts = zip(
            np.split(flat + by * (np.arange(len(flat)) == place), ends), leaves, strict=True
        )
        point = jax.tree.unflatten(tree, [part.reshape(leaf.shape) for part, leaf in parts])
        with np.errstate(invalid="ignore"):
            moved = {k: v - own[k] for k, v in estimates(Chain(setup, point)).items()}
        moved |= {k: centre(moved[k] / setup.factor(k)) * setup.factor(k) for k in turning}
        changes = np.nan_to_num(np.concatenate(list(moved.values()), None))
        return climb(setup, series, point, 1).gradient / by, changes / by

    # The largest logit of each set is the others' reference. The start has a row to a sequence.
    states, logits, initial = jax.tree.map(lambda v: np.ones(v.shape, bool), chain.point)
    logits[np.arange(len(logits)), own["transition"].argmax(1)] = False
    places = np.flatnonzero(np.concatenate([*states, logits, ~initial], None))
    pairs = [(nudged(place, _NUDGE), nudged(place, -_NUDGE)) for place in places.tolist()]
    hessian, slopes = (np.array([up[i] + down[i] for up, down in pairs]).T / 2 for i in (0, 1))
    information = -(hessian[places] + hessian[places].T) / 2
    free = np.diag(information) > _NO_INFORMATION
    values = np.concatenate(list(own.values()), None)
    found = propagated(values, information[np.ix_(free, free)], slopes[:, free])
    errors = np.where(found.undefined, np.nan, np.sqrt(found.variances))
    parts = np.split(errors, np.cumsum([value.size for value in own.values()])[:-1])
    return {name: part.reshape(own[name].shape) for name, part in zip(own, parts, strict=True)}

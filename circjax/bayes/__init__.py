"""Bayesian mixtures, NNTS and LFRM, and the posterior on the number of components.

`distributions` and `models` are for your own NumPyro programs.
"""

from circjax.bayes import distributions, models
from circjax.bayes._analyses import lfrm, mixture, nnts
from circjax.bayes._arviz import load
from circjax.bayes._checks import PredictiveCheck
from circjax.bayes._posterior import Posterior, summarise_angles
from circjax.bayes._sizes import SizePosterior, components, orders
from circjax.bayes.models import LFRMPrior, MixturePrior, NNTSPrior

__all__ = [
    "LFRMPrior",
    "MixturePrior",
    "NNTSPrior",
    "Posterior",
    "PredictiveCheck",
    "SizePosterior",
    "components",
    "distributions",
    "lfrm",
    "load",
    "mixture",
    "models",
    "nnts",
    "orders",
    "summarise_angles",
]

"""Simulation studies: any estimator, any number of replicates, any number of devices.

`run` is the engine. The ready studies and the bootstraps are its clients.
"""

import importlib
from typing import TYPE_CHECKING, Any

from circjax.study._batch import Interval
from circjax.study._engine import run
from circjax.study._lfrm import LFRMStudy, lfrm_bias
from circjax.study._mixtures import mixture_recovery, model_selection
from circjax.study._posterior import posterior
from circjax.study._result import Study
from circjax.study._single import kappa_estimators, nnts_recovery

if TYPE_CHECKING:
    from circjax.study._bootstrap import Bootstrap, bootstrap
    from circjax.study._ratio_test import likelihood_ratio_test

__all__ = [
    "Bootstrap",
    "Interval",
    "LFRMStudy",
    "Study",
    "bootstrap",
    "kappa_estimators",
    "lfrm_bias",
    "likelihood_ratio_test",
    "mixture_recovery",
    "model_selection",
    "nnts_recovery",
    "posterior",
    "run",
]


def __getattr__(name: str) -> Any:
    # The bootstraps need the analyses and SciPy, which a plain study should not wait for.
    if name in __all__:
        home = "_ratio_test" if name == "likelihood_ratio_test" else "_bootstrap"
        return getattr(importlib.import_module(f"circjax.study.{home}"), name)
    raise AttributeError(f"module 'circjax.study' has no attribute {name!r}")

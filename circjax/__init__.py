"""Directional statistics in JAX and NumPyro.

Names load on first use, so that importing the kernels stays light and `--help` stays quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from circjax._errors import DataError, DataWarning, FitWarning

__version__ = "0.1.0"

_SUBPACKAGES = ("bayes", "datasets", "distributions", "estimators", "plot", "special", "study")
_HOMES = {
    "Record": "io",
    "read": "io",
    "describe": "analysis._describe",
    "Description": "analysis._describe",
    "compare": "analysis._compare",
    "Comparison": "analysis._compare",
    "fit_family": "analysis._families",
    "CircularFit": "analysis._model",
    "fit_mixture": "analysis._mixture",
    "MixtureFit": "analysis._circle_mixture",
    "SphereMixtureFit": "analysis._sphere_mixture",
    "fit_nnts": "analysis._nnts",
    "NNTSFit": "analysis._nnts",
    "fit_lfrm": "analysis._lfrm",
    "LFRMFit": "analysis._lfrm",
    "split": "analysis._selection",
    "between": "analysis._selection",
    "impute": "analysis._selection",
    "compare_groups": "analysis._groups",
    "GroupComparison": "analysis._groups",
    "rayleigh_test": "analysis._significance",
    "watson_williams_test": "analysis._significance",
    "indicator_test": "analysis._significance",
    "nnts_uniformity_test": "analysis._significance",
    "Significance": "analysis._significance",
    "kuiper_test": "analysis._edf_tests",
    "watson_test": "analysis._edf_tests",
    "report": "plot._report",
    "load": "analysis._storage",
}
__all__ = ["DataError", "DataWarning", "FitWarning"]
__all__ += list(_HOMES)

if TYPE_CHECKING:
    pass  # TYPES


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"circjax.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"circjax.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'circjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBPACKAGES, "__version__"])

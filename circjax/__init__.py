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
    "Comparison": "analysis._comparison",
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
    "impute": "analysis._imputation",
    "compare_groups": "analysis._groups",
    "GroupComparison": "analysis._groups",
    "rayleigh_test": "analysis._uniformity",
    "watson_williams_test": "analysis._equal_means",
    "indicator_test": "analysis._significance",
    "nnts_uniformity_test": "analysis._uniformity",
    "Significance": "analysis._significance",
    "kuiper_test": "analysis._edf_tests",
    "watson_test": "analysis._edf_tests",
    "report": "plot._report",
    "load": "analysis._storage",
}
__all__ = ["DataError", "DataWarning", "FitWarning"]
__all__ += list(_HOMES)

if TYPE_CHECKING:
    from circjax import bayes as bayes
    from circjax import datasets as datasets
    from circjax import distributions as distributions
    from circjax import estimators as estimators
    from circjax import plot as plot
    from circjax import special as special
    from circjax import study as study
    from circjax.analysis._circle_mixture import MixtureFit as MixtureFit
    from circjax.analysis._compare import compare as compare
    from circjax.analysis._comparison import Comparison as Comparison
    from circjax.analysis._describe import Description as Description
    from circjax.analysis._describe import describe as describe
    from circjax.analysis._edf_tests import kuiper_test as kuiper_test
    from circjax.analysis._edf_tests import watson_test as watson_test
    from circjax.analysis._equal_means import watson_williams_test as watson_williams_test
    from circjax.analysis._families import fit_family as fit_family
    from circjax.analysis._groups import GroupComparison as GroupComparison
    from circjax.analysis._groups import compare_groups as compare_groups
    from circjax.analysis._imputation import impute as impute
    from circjax.analysis._lfrm import LFRMFit as LFRMFit
    from circjax.analysis._lfrm import fit_lfrm as fit_lfrm
    from circjax.analysis._mixture import fit_mixture as fit_mixture
    from circjax.analysis._model import CircularFit as CircularFit
    from circjax.analysis._nnts import NNTSFit as NNTSFit
    from circjax.analysis._nnts import fit_nnts as fit_nnts
    from circjax.analysis._selection import between as between
    from circjax.analysis._selection import split as split
    from circjax.analysis._significance import Significance as Significance
    from circjax.analysis._significance import indicator_test as indicator_test
    from circjax.analysis._sphere_mixture import SphereMixtureFit as SphereMixtureFit
    from circjax.analysis._storage import load as load
    from circjax.analysis._uniformity import nnts_uniformity_test as nnts_uniformity_test
    from circjax.analysis._uniformity import rayleigh_test as rayleigh_test
    from circjax.io import Record as Record
    from circjax.io import read as read
    from circjax.plot._report import report as report


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"circjax.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"circjax.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'circjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBPACKAGES, "__version__"])

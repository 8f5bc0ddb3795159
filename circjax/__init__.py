"""Directional statistics in JAX and NumPyro.

Names load on first use, so that importing the kernels stays light and `--help` stays quick.
"""

from typing import TYPE_CHECKING, Any

# These two must see the process from the start.
from circjax._shared import forks as _forks  # noqa: F401
from circjax._shared import source as _source  # noqa: F401
from circjax._shared.errors import DataError, DataWarning, FitWarning
from circjax._shared.loading import loaded as _loaded

__version__ = "0.3.0"

_SUBPACKAGES = ("bayes", "datasets", "distributions", "estimators", "plot", "special", "study")
_HOMES = {
    "Family": "distributions.internal",
    "Record": "io",
    "read": "io",
    "clean": "records",
    "describe": "analysis.data",
    "Description": "analysis.data",
    "Descriptions": "analysis.data",
    "SphereDescription": "analysis.data",
    "AxesDescription": "analysis.data",
    "SphereComparison": "analysis.ranking",
    "compare": "analysis.ranking",
    "Comparison": "analysis.ranking",
    "fit_many": "analysis.ranking",
    "ManyFits": "analysis.ranking",
    "fit_family": "analysis.fits",
    "vectors": "analysis.data",
    "SphereFit": "analysis.fits",
    "torus": "analysis.data",
    "TorusDescription": "analysis.data",
    "TorusFit": "analysis.fits",
    "TorusNNTSFit": "analysis.fits",
    "CircularFit": "analysis.fits",
    "fit_mixture": "analysis.fits",
    "MixtureFit": "analysis.fits",
    "FamilyMixtureFit": "analysis.fits",
    "SphereMixtureFit": "analysis.fits",
    "fit_nnts": "analysis.fits",
    "NNTSFit": "analysis.fits",
    "fit_lfrm": "analysis.lfrm",
    "LFRMFit": "analysis.lfrm",
    "split": "analysis.data",
    "between": "analysis.data",
    "impute": "analysis.data",
    "compare_groups": "analysis.ranking",
    "GroupComparison": "analysis.ranking",
    "rayleigh_test": "analysis.hypothesis",
    "watson_williams_test": "analysis.hypothesis",
    "common_mean_test": "analysis.hypothesis",
    "reversals_test": "analysis.hypothesis",
    "Reversals": "analysis.hypothesis",
    "indicator_test": "analysis.hypothesis",
    "nnts_uniformity_test": "analysis.hypothesis",
    "Significance": "analysis.hypothesis",
    "Significances": "analysis.hypothesis",
    "kuiper_test": "analysis.hypothesis",
    "watson_test": "analysis.hypothesis",
    "fit_climate": "wind",
    "Climate": "wind",
    "resample": "wind",
    "v_test": "analysis.hypothesis",
    "rao_spacing_test": "analysis.hypothesis",
    "hodges_ajne_test": "analysis.hypothesis",
    "symmetry_test": "analysis.hypothesis",
    "watson_two_sample_test": "analysis.hypothesis",
    "mardia_watson_wheeler_test": "analysis.hypothesis",
    "equal_concentration_test": "analysis.hypothesis",
    "common_median_test": "analysis.hypothesis",
    "correlation": "analysis.hypothesis",
    "linear_correlation": "analysis.hypothesis",
    "regress": "analysis.regression",
    "Regression": "analysis.regression",
    "kernel_density": "analysis.smoothing",
    "KernelDensity": "analysis.smoothing",
    "overlap": "analysis.smoothing",
    "Overlap": "analysis.smoothing",
    "track": "records",
    "Track": "records",
    "read_track": "io.internal",
    "fit_hmm": "analysis.sequences",
    "HMMFit": "analysis.sequences",
    "Prediction": "analysis.sequences",
    "report": "plot.internal",
    "load": "_saved",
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
    from circjax._saved import load as load
    from circjax.analysis.data import AxesDescription as AxesDescription
    from circjax.analysis.data import Description as Description
    from circjax.analysis.data import Descriptions as Descriptions
    from circjax.analysis.data import SphereDescription as SphereDescription
    from circjax.analysis.data import TorusDescription as TorusDescription
    from circjax.analysis.data import between as between
    from circjax.analysis.data import describe as describe
    from circjax.analysis.data import impute as impute
    from circjax.analysis.data import split as split
    from circjax.analysis.data import torus as torus
    from circjax.analysis.data import vectors as vectors
    from circjax.analysis.fits import CircularFit as CircularFit
    from circjax.analysis.fits import FamilyMixtureFit as FamilyMixtureFit
    from circjax.analysis.fits import MixtureFit as MixtureFit
    from circjax.analysis.fits import NNTSFit as NNTSFit
    from circjax.analysis.fits import SphereFit as SphereFit
    from circjax.analysis.fits import SphereMixtureFit as SphereMixtureFit
    from circjax.analysis.fits import TorusFit as TorusFit
    from circjax.analysis.fits import TorusNNTSFit as TorusNNTSFit
    from circjax.analysis.fits import fit_family as fit_family
    from circjax.analysis.fits import fit_mixture as fit_mixture
    from circjax.analysis.fits import fit_nnts as fit_nnts
    from circjax.analysis.hypothesis import Reversals as Reversals
    from circjax.analysis.hypothesis import Significance as Significance
    from circjax.analysis.hypothesis import Significances as Significances
    from circjax.analysis.hypothesis import common_mean_test as common_mean_test
    from circjax.analysis.hypothesis import common_median_test as common_median_test
    from circjax.analysis.hypothesis import correlation as correlation
    from circjax.analysis.hypothesis import equal_concentration_test as equal_concentration_test
    from circjax.analysis.hypothesis import hodges_ajne_test as hodges_ajne_test
    from circjax.analysis.hypothesis import indicator_test as indicator_test
    from circjax.analysis.hypothesis import kuiper_test as kuiper_test
    from circjax.analysis.hypothesis import linear_correlation as linear_correlation
    from circjax.analysis.hypothesis import mardia_watson_wheeler_test as mardia_watson_wheeler_test
    from circjax.analysis.hypothesis import nnts_uniformity_test as nnts_uniformity_test
    from circjax.analysis.hypothesis import rao_spacing_test as rao_spacing_test
    from circjax.analysis.hypothesis import rayleigh_test as rayleigh_test
    from circjax.analysis.hypothesis import reversals_test as reversals_test
    from circjax.analysis.hypothesis import symmetry_test as symmetry_test
    from circjax.analysis.hypothesis import v_test as v_test
    from circjax.analysis.hypothesis import watson_test as watson_test
    from circjax.analysis.hypothesis import watson_two_sample_test as watson_two_sample_test
    from circjax.analysis.hypothesis import watson_williams_test as watson_williams_test
    from circjax.analysis.lfrm import LFRMFit as LFRMFit
    from circjax.analysis.lfrm import fit_lfrm as fit_lfrm
    from circjax.analysis.ranking import Comparison as Comparison
    from circjax.analysis.ranking import GroupComparison as GroupComparison
    from circjax.analysis.ranking import ManyFits as ManyFits
    from circjax.analysis.ranking import SphereComparison as SphereComparison
    from circjax.analysis.ranking import compare as compare
    from circjax.analysis.ranking import compare_groups as compare_groups
    from circjax.analysis.ranking import fit_many as fit_many
    from circjax.analysis.regression import Regression as Regression
    from circjax.analysis.regression import regress as regress
    from circjax.analysis.sequences import HMMFit as HMMFit
    from circjax.analysis.sequences import Prediction as Prediction
    from circjax.analysis.sequences import fit_hmm as fit_hmm
    from circjax.analysis.smoothing import KernelDensity as KernelDensity
    from circjax.analysis.smoothing import Overlap as Overlap
    from circjax.analysis.smoothing import kernel_density as kernel_density
    from circjax.analysis.smoothing import overlap as overlap
    from circjax.distributions.internal import Family as Family
    from circjax.io import Record as Record
    from circjax.io import read as read
    from circjax.io.internal import read_track as read_track
    from circjax.plot.internal import report as report
    from circjax.records import Track as Track
    from circjax.records import clean as clean
    from circjax.records import track as track
    from circjax.wind import Climate as Climate
    from circjax.wind import fit_climate as fit_climate
    from circjax.wind import resample as resample


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return _loaded(f"circjax.{name}")
    if name in _HOMES:
        return getattr(_loaded(f"circjax.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'circjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBPACKAGES, "__version__"])

"""Models that can be fitted, their estimates, and the fits that users get."""

from circjax.analysis.fits._batch_fits import BatchFit, fit_batch, series_in_a_batch
from circjax.analysis.fits._circle_estimate import CircleEstimate
from circjax.analysis.fits._circle_mixture import CircleMixture
from circjax.analysis.fits._circle_path import polished
from circjax.analysis.fits._circular import CircularFit, NNTSFit
from circjax.analysis.fits._components import ComponentsFit, FamilyMixtureFit, MixtureFit
from circjax.analysis.fits._em_mixture import EMMixture
from circjax.analysis.fits._estimate import Estimate
from circjax.analysis.fits._fit import VERSION, Fit, parameters_of
from circjax.analysis.fits._fittable import Fittable, Task
from circjax.analysis.fits._mixture import fit_mixture
from circjax.analysis.fits._models import NNTS, TORUS_NNTS, fittable, model_for
from circjax.analysis.fits._partition import (
    Partition,
    even_cells,
    graded_cells,
    grid_cells,
    tangent_basis,
)
from circjax.analysis.fits._points import PointComponents, PointsFit
from circjax.analysis.fits._resampling import Refitter, Replicate, Resampling, resampling
from circjax.analysis.fits._results import as_fit, estimate_of, outline, stored, without_rows
from circjax.analysis.fits._series import Series
from circjax.analysis.fits._settings import Settings
from circjax.analysis.fits._simulator import Simulator, imitation, imitation_of
from circjax.analysis.fits._single import fit_family, fit_nnts
from circjax.analysis.fits._sphere import SphereComponentsFit, SphereFit, SphereMixtureFit
from circjax.analysis.fits._sphere_mixture import SphereMixture
from circjax.analysis.fits._storage import fit_from_stored
from circjax.analysis.fits._torus import TorusFit, TorusNNTSFit
from circjax.analysis.fits._traced import Solution, TracedRows

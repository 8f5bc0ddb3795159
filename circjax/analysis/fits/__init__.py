"""Fitted models, and the functions that fit, save and load them."""

from circjax.analysis.fits._axial import in_own_terms
from circjax.analysis.fits._batch_fits import BatchFit, fit_batch, series_in_a_batch
from circjax.analysis.fits._circle_mixture import (
    LARGEST_MIXTURE,
    MixtureFit,
    mixture_paths,
    point_of,
    polished,
)
from circjax.analysis.fits._circular import CircularFit
from circjax.analysis.fits._components import Components, ComponentsFit, FamilyMixtureFit
from circjax.analysis.fits._families import fit_single, model_obstacle, model_path, size_obstacle
from circjax.analysis.fits._fit import VERSION, Fit
from circjax.analysis.fits._general_em import Settings, fit_path
from circjax.analysis.fits._mixture import checked_bound, fit_mixture, is_tuned
from circjax.analysis.fits._nnts import LARGEST_ORDER, NNTSFit, fit_order, order_obstacle
from circjax.analysis.fits._partition import (
    Partition,
    even_cells,
    graded_cells,
    grid_cells,
    tangent_basis,
)
from circjax.analysis.fits._refits import fold_mixtures
from circjax.analysis.fits._single import fit_family, fit_nnts
from circjax.analysis.fits._sphere import SphereComponentsFit, SphereFit
from circjax.analysis.fits._sphere_mixture import (
    SphereMixtureFit,
    carried_sizes,
    memberships_of,
    sphere_path,
)
from circjax.analysis.fits._storage import fit_from_stored
from circjax.analysis.fits._uncertainty import Parameters

__all__ = [
    "LARGEST_MIXTURE",
    "LARGEST_ORDER",
    "VERSION",
    "BatchFit",
    "CircularFit",
    "Components",
    "ComponentsFit",
    "FamilyMixtureFit",
    "Fit",
    "MixtureFit",
    "NNTSFit",
    "Parameters",
    "Partition",
    "Settings",
    "SphereComponentsFit",
    "SphereFit",
    "SphereMixtureFit",
    "carried_sizes",
    "checked_bound",
    "even_cells",
    "fit_batch",
    "fit_family",
    "fit_from_stored",
    "fit_mixture",
    "fit_nnts",
    "fit_order",
    "fit_path",
    "fit_single",
    "fold_mixtures",
    "graded_cells",
    "grid_cells",
    "in_own_terms",
    "is_tuned",
    "memberships_of",
    "mixture_paths",
    "model_obstacle",
    "model_path",
    "order_obstacle",
    "point_of",
    "polished",
    "series_in_a_batch",
    "size_obstacle",
    "sphere_path",
    "tangent_basis",
]

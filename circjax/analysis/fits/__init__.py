"""Fitted models, and the functions that fit, save and load them."""

from circjax.analysis.fits._axial import in_own_terms
from circjax.analysis.fits._batch_fits import BatchFit, fit_batch, series_in_a_batch
from circjax.analysis.fits._circle_mixture import (
    LARGEST_MIXTURE,
    MixtureFit,
    mixture_paths,
    point_of,
    polished,
    size_obstacle,
)
from circjax.analysis.fits._components import ComponentsFit, FamilyMixtureFit, family_mixture_path
from circjax.analysis.fits._families import family_obstacle, fit_single, require_spread
from circjax.analysis.fits._fit import VERSION, Fit
from circjax.analysis.fits._general_em import Settings, fit_path
from circjax.analysis.fits._mixture import checked_bound, fit_mixture
from circjax.analysis.fits._model import CircularFit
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
    "ComponentsFit",
    "FamilyMixtureFit",
    "Fit",
    "MixtureFit",
    "NNTSFit",
    "Parameters",
    "Partition",
    "Settings",
    "SphereMixtureFit",
    "carried_sizes",
    "checked_bound",
    "even_cells",
    "family_mixture_path",
    "family_obstacle",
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
    "memberships_of",
    "mixture_paths",
    "order_obstacle",
    "point_of",
    "polished",
    "require_spread",
    "series_in_a_batch",
    "size_obstacle",
    "sphere_path",
    "tangent_basis",
]

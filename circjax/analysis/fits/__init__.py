"""Fitted models, and the functions that fit, save and load them."""

from circjax.analysis.fits._circle_mixture import (
    LARGEST_MIXTURE,
    MixtureFit,
    mixture_paths,
    size_obstacle,
)
from circjax.analysis.fits._components import ComponentsFit, FamilyMixtureFit, family_mixture_path
from circjax.analysis.fits._families import family_obstacle, fit_family, fit_single, require_spread
from circjax.analysis.fits._fit import Fit
from circjax.analysis.fits._mixture import checked_bound, fit_mixture
from circjax.analysis.fits._model import CircularFit
from circjax.analysis.fits._nnts import LARGEST_ORDER, NNTSFit, fit_nnts, fit_order, order_obstacle
from circjax.analysis.fits._partition import (
    Partition,
    even_cells,
    graded_cells,
    grid_cells,
    tangent_basis,
)
from circjax.analysis.fits._sphere_mixture import SphereMixtureFit
from circjax.analysis.fits._storage import load, saved_kind

__all__ = [
    "LARGEST_MIXTURE",
    "LARGEST_ORDER",
    "CircularFit",
    "ComponentsFit",
    "FamilyMixtureFit",
    "Fit",
    "MixtureFit",
    "NNTSFit",
    "Partition",
    "SphereMixtureFit",
    "checked_bound",
    "even_cells",
    "family_mixture_path",
    "family_obstacle",
    "fit_family",
    "fit_mixture",
    "fit_nnts",
    "fit_order",
    "fit_single",
    "graded_cells",
    "grid_cells",
    "load",
    "mixture_paths",
    "order_obstacle",
    "require_spread",
    "saved_kind",
    "size_obstacle",
    "tangent_basis",
]

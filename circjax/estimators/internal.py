"""What the rest of circjax uses from this package. None of it is public."""

from circjax.estimators import _single as single
from circjax.estimators._circle.likelihood import (
    Bins,
    ascend_mixture,
    local_bounds,
    log_density_and_scores,
    make_bins,
)
from circjax.estimators._circle.search import Beam, empty_beam, grow
from circjax.estimators._concentration import guard_rows
from circjax.estimators._lfrm_solver import Sums, solve
from circjax.estimators._newton import Ascent
from circjax.estimators._single import SHARPEST
from circjax.estimators._sphere import em, em_search
from circjax.estimators._sphere.rows import Rows, Sparse, rows_of_angles
from circjax.estimators.lfrm import group_sums, lfrm_estimate
from circjax.estimators.nnts import as_complex, nnts_design, nnts_forms, solve_nnts

__all__ = [
    "SHARPEST",
    "Ascent",
    "Beam",
    "Bins",
    "Rows",
    "Sparse",
    "Sums",
    "as_complex",
    "ascend_mixture",
    "em",
    "em_search",
    "empty_beam",
    "group_sums",
    "grow",
    "guard_rows",
    "lfrm_estimate",
    "local_bounds",
    "log_density_and_scores",
    "make_bins",
    "nnts_design",
    "nnts_forms",
    "rows_of_angles",
    "single",
    "solve",
    "solve_nnts",
]

"""What the rest of circjax uses from this package. None of it is public."""

from circjax.estimators._circle import batch_em, batch_search, moves
from circjax.estimators._circle.batch_em import Fits
from circjax.estimators._circle.likelihood import (
    Bins,
    ascend_mixture,
    local_bounds,
    log_density_and_scores,
    make_bins,
)
from circjax.estimators._concentration import guard_concentration, guard_of_rows
from circjax.estimators._family_likelihood import (
    ADAPTIVE,
    Counted,
    ascend_family,
    at_edge,
    candidates,
    ceiling_of,
)
from circjax.estimators._lfrm_solver import Sums, solve
from circjax.estimators._newton import Ascent, Local, maximise
from circjax.estimators._single import SHARPEST, TUNED, ascend_tuned, mean_logliks
from circjax.estimators._sphere import em, em_search
from circjax.estimators._sphere.rows import Sparse, UnitRows, rows_of_angles
from circjax.estimators.family import (
    FINAL_STEPS,
    SEARCH_STEPS,
    STARTS,
    alone,
    best_of_each_group,
    search_ceiling,
)
from circjax.estimators.lfrm import group_sums, lfrm_estimate
from circjax.estimators.nnts import as_complex, nnts_design, nnts_forms, solve_nnts
from circjax.estimators.regression import (
    RegressionEstimate,
    bin_logs,
    kappa_ceiling,
    link,
    link_slope,
    solve_regression,
)

__all__ = [
    "ADAPTIVE",
    "FINAL_STEPS",
    "SEARCH_STEPS",
    "SHARPEST",
    "STARTS",
    "TUNED",
    "Ascent",
    "Bins",
    "Counted",
    "Fits",
    "Local",
    "RegressionEstimate",
    "Sparse",
    "Sums",
    "UnitRows",
    "alone",
    "as_complex",
    "ascend_family",
    "ascend_mixture",
    "ascend_tuned",
    "at_edge",
    "batch_em",
    "batch_search",
    "best_of_each_group",
    "bin_logs",
    "candidates",
    "ceiling_of",
    "em",
    "em_search",
    "group_sums",
    "guard_concentration",
    "guard_of_rows",
    "kappa_ceiling",
    "lfrm_estimate",
    "link",
    "link_slope",
    "local_bounds",
    "log_density_and_scores",
    "make_bins",
    "maximise",
    "mean_logliks",
    "moves",
    "nnts_design",
    "nnts_forms",
    "rows_of_angles",
    "search_ceiling",
    "solve",
    "solve_nnts",
    "solve_regression",
]

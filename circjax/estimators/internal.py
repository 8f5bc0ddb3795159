"""What the rest of circjax uses from this package. None of it is public."""

from circjax.estimators import _family_climber as family_climber
from circjax.estimators._circle import batch_em
from circjax.estimators._circle import climber as circle_climber
from circjax.estimators._circle.climber import CircleEM
from circjax.estimators._circle.likelihood import (
    Bins,
    ascend_mixture,
    local_bounds,
    log_density_and_scores,
    make_bins,
)
from circjax.estimators._concentration import (
    circle_bound,
    guard_concentration,
    guard_of_rows,
    node_count,
)
from circjax.estimators._family_likelihood import (
    ADAPTIVE,
    Counted,
    ascend_family,
    at_edge,
    ceiling_of,
)
from circjax.estimators._lfrm_solver import Sums
from circjax.estimators._model import Fixed, Model, Parameters, known_values, singular
from circjax.estimators._newton import Ascent, Local, maximise
from circjax.estimators._search import UNUSED, Effort, Fits, Schedule, grow, widened
from circjax.estimators._single import TUNED, ascend_tuned, mean_logliks
from circjax.estimators._sphere import climber as sphere_climber
from circjax.estimators._sphere import em
from circjax.estimators._sphere.rows import Sparse, UnitRows, rows_of_angles
from circjax.estimators.family import counted, optima
from circjax.estimators.lfrm import LFRM_DOMAINS, Solved, group_sums, lfrm_estimate, solve_lfrm
from circjax.estimators.nnts import as_complex, nnts_design, nnts_forms, solve_nnts
from circjax.estimators.regression import (
    RegressionEstimate,
    bin_logs,
    kappa_ceiling,
    known_point,
    link,
    link_slope,
    regression_domains,
    solve_regression,
)

__all__ = [
    "ADAPTIVE",
    "LFRM_DOMAINS",
    "TUNED",
    "UNUSED",
    "Ascent",
    "Bins",
    "CircleEM",
    "Counted",
    "Effort",
    "Fits",
    "Fixed",
    "Local",
    "Model",
    "Parameters",
    "RegressionEstimate",
    "Schedule",
    "Solved",
    "Sparse",
    "Sums",
    "UnitRows",
    "as_complex",
    "ascend_family",
    "ascend_mixture",
    "ascend_tuned",
    "at_edge",
    "batch_em",
    "bin_logs",
    "ceiling_of",
    "circle_bound",
    "circle_climber",
    "counted",
    "em",
    "family_climber",
    "group_sums",
    "grow",
    "guard_concentration",
    "guard_of_rows",
    "kappa_ceiling",
    "known_point",
    "known_values",
    "lfrm_estimate",
    "link",
    "link_slope",
    "local_bounds",
    "log_density_and_scores",
    "make_bins",
    "maximise",
    "mean_logliks",
    "nnts_design",
    "nnts_forms",
    "node_count",
    "optima",
    "regression_domains",
    "rows_of_angles",
    "singular",
    "solve_lfrm",
    "solve_nnts",
    "solve_regression",
    "sphere_climber",
    "widened",
]

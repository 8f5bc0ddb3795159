"""What the rest of circjax uses from this package. None of it is public."""

from circjax.estimators import _family_climber as family_climber
from circjax.estimators import _hmm as markov
from circjax.estimators import _nnts_ratio as nnts_ratio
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
    SHARPEST_SAMPLED,
    circle_bound,
    guard_concentration,
    node_count,
)
from circjax.estimators._delta import Curvature, errors_at, propagated, real_parts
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
from circjax.estimators._single import TUNED, Solver, ascend_tuned
from circjax.estimators._sphere import climber as sphere_climber
from circjax.estimators._sphere import em
from circjax.estimators._sphere.rows import Sparse, UnitRows, rows_of_angles
from circjax.estimators._tempering.lanes import products
from circjax.estimators._tempering.langevin import Tempered
from circjax.estimators._tempering.luck import Luck, normal
from circjax.estimators._tempering.mixture import (
    Independent,
    Likelihood,
    MixtureProblem,
    MixtureTarget,
    log_prior_at,
)
from circjax.estimators._tempering.pooling import Pooled, pooled, pooled_alone, sweeps_for
from circjax.estimators._tempering.slots import EMPTY
from circjax.estimators._tempering.smc import (
    FEW_ROWS,
    Allocation,
    Particles,
    Population,
    Temperatures,
    resampled,
    temper,
)
from circjax.estimators._tempering.von_mises import (
    KAPPA_MEDIAN,
    KAPPA_SPREAD,
    VonMisesNodes,
    VonMisesTarget,
)
from circjax.estimators._torus_nnts import ascend_torus_nnts, harmonics_of, solve_torus_nnts
from circjax.estimators.family import counted, curvature_at, guard_of, layout, optima
from circjax.estimators.lfrm import LFRM_DOMAINS, Solved, group_sums, lfrm_estimate, solve_lfrm
from circjax.estimators.nnts import as_complex, nnts_design, nnts_forms, solve_nnts
from circjax.estimators.regression import (
    RegressionEstimate,
    bin_logs,
    by_name,
    kappa_ceiling,
    known_point,
    link,
    link_slope,
    refit_regression,
    regression_domains,
    solve_regression,
)

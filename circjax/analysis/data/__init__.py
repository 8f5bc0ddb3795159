"""Checked samples: their counts, dependence, summaries and parts."""

from circjax.analysis.data._axes_summary import AxesDescription
from circjax.analysis.data._binning import (
    StandIn,
    as_stand_in,
    full_bins,
    is_short,
    node_count,
    search_type,
    stand_in,
)
from circjax.analysis.data._dependence import (
    Dependence,
    assumed_independent,
    block_noun,
    blocks_of,
    dependence_of,
    why_independent,
)
from circjax.analysis.data._describe import Description, Descriptions, TorusDescription, describe
from circjax.analysis.data._folds import FOLDS, folds_for
from circjax.analysis.data._imitation import Imitation, filled_with, points_in_a_turn
from circjax.analysis.data._imputation import impute
from circjax.analysis.data._intervals import (
    allowance,
    independent_variance,
    interval_text,
    mean_reach,
    sum_variance,
)
from circjax.analysis.data._pairs import AnglePairs, torus
from circjax.analysis.data._sample import (
    Data,
    Resolution,
    Sample,
    as_record,
    as_sample,
)
from circjax.analysis.data._scales import Noise, Patterns, Scales
from circjax.analysis.data._series import ManySeries
from circjax.analysis.data._sphere_summary import (
    SphereDescription,
    describe_vectors,
)
from circjax.analysis.data._splitting import BY_TIME, LEFT_OVER, between, split
from circjax.analysis.data._timeline import YEAR, Timeline, units_of
from circjax.analysis.data._unit_rows import (
    Matrix,
    as_angles,
    column_names,
    doubt_columns,
    is_matrix,
)
from circjax.analysis.data._units import IndependentRows, Subjects, Units
from circjax.analysis.data._vector_sample import Observations, VectorSample, observed
from circjax.analysis.data._vectors import (
    VectorAccount,
    Vectors,
    as_rows,
    as_vectors,
    dense,
    on_circle_or_sphere,
    require_plain,
    vectors,
)

"""Many models on one sample: which predicts best, and which directions prevail."""

from circjax.analysis.ranking._compare import compare
from circjax.analysis.ranking._comparison import Comparison, where_they_gather
from circjax.analysis.ranking._groups import GroupComparison, compare_groups
from circjax.analysis.ranking._many import ManyFits, fit_many
from circjax.analysis.ranking._plan import USUAL_SIZES, Sizes, checked_sizes, plan_for
from circjax.analysis.ranking._prevailing import short_record_note
from circjax.analysis.ranking._scores import score_values
from circjax.analysis.ranking._sphere import SphereComparison
from circjax.analysis.ranking._traced import traced_choice

"""Many models on one sample: which predicts best, and which directions prevail."""

from circjax.analysis.ranking._compare import compare
from circjax.analysis.ranking._comparison import Comparison
from circjax.analysis.ranking._groups import GroupComparison, compare_groups
from circjax.analysis.ranking._many import ManyFits, fit_many
from circjax.analysis.ranking._plan import Sizes, carried, carried_mixture, checked_sizes
from circjax.analysis.ranking._prevailing import none_found, short_record_note
from circjax.analysis.ranking._sphere import SphereComparison

__all__ = [
    "Comparison",
    "GroupComparison",
    "ManyFits",
    "Sizes",
    "SphereComparison",
    "carried",
    "carried_mixture",
    "checked_sizes",
    "compare",
    "compare_groups",
    "fit_many",
    "none_found",
    "short_record_note",
]

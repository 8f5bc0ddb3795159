"""Checked samples: their counts, serial dependence, summaries and parts."""

from circjax.analysis.data._binning import (
    COARSE,
    concentration_bound,
    condensed,
    full_bins,
    is_short,
    merger,
    node_count,
    search_bins,
    search_type,
)
from circjax.analysis.data._dependence import Dependence
from circjax.analysis.data._describe import Description, describe
from circjax.analysis.data._imputation import impute
from circjax.analysis.data._sample import (
    Data,
    Resolution,
    Sample,
    as_record,
    as_sample,
    checked_weights,
)
from circjax.analysis.data._scales import Noise, Patterns, Scales, slow_patterns
from circjax.analysis.data._splitting import BY_TIME, LEFT_OVER, between, split
from circjax.analysis.data._timeline import YEAR
from circjax.analysis.data._vectors import Vectors, as_angles, doubt_columns, is_chunked, unit_rows

__all__ = [
    "BY_TIME",
    "COARSE",
    "LEFT_OVER",
    "YEAR",
    "Data",
    "Dependence",
    "Description",
    "Noise",
    "Patterns",
    "Resolution",
    "Sample",
    "Scales",
    "Vectors",
    "as_angles",
    "as_record",
    "as_sample",
    "between",
    "checked_weights",
    "concentration_bound",
    "condensed",
    "describe",
    "doubt_columns",
    "full_bins",
    "impute",
    "is_chunked",
    "is_short",
    "merger",
    "node_count",
    "search_bins",
    "search_type",
    "slow_patterns",
    "split",
    "unit_rows",
]

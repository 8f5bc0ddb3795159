"""The fit of the linear functional relationship model."""

from circjax.analysis.lfrm._fit import LFRMFit, fit_lfrm, sums_and_inflation
from circjax.analysis.lfrm._grouping import used_pairs

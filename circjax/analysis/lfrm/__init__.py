"""The fit of the linear functional relationship model."""

from circjax.analysis.lfrm._changes import Changes
from circjax.analysis.lfrm._fit import LFRMFit, fit_lfrm

__all__ = ["Changes", "LFRMFit", "fit_lfrm"]

"""The fit of the linear functional relationship model."""

from circjax.analysis.lfrm._fit import LFRMFit, fit_lfrm

__all__ = ["LFRMFit", "fit_lfrm"]

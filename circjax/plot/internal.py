"""What the rest of circjax uses from this package. None of it is public."""

from circjax.plot._lfrm import changes, relationship, residuals
from circjax.plot._page import png
from circjax.plot._report import figures_of, report

__all__ = ["changes", "figures_of", "png", "relationship", "report", "residuals"]

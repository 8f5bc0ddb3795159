"""What the rest of circjax uses from this package. None of it is public."""

from circjax.plot._lfrm import relationship, residuals
from circjax.plot._report import figures_of, png, report

__all__ = ["figures_of", "png", "relationship", "report", "residuals"]

"""Kernel density on the circle, and the overlap of two."""

from circjax.analysis.smoothing._density import KernelDensity, curve_of, kernel_density
from circjax.analysis.smoothing._overlap import Overlap, overlap

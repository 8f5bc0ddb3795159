"""Kernel density on the circle."""

from circjax.analysis.smoothing._density import KernelDensity, curve_of, kernel_density

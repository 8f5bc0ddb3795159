"""Kernel density on the circle."""

from circjax.analysis.smoothing._density import KernelDensity, kernel_density

__all__ = ["KernelDensity", "kernel_density"]

"""The wind climate: speed with direction, energy, and the files that wind tools read."""

from circjax.analysis.climate._climate import Climate
from circjax.analysis.climate._exports import exporter
from circjax.analysis.climate._fit import fit_climate
from circjax.analysis.climate._resample import resample
from circjax.analysis.climate._storage import load

__all__ = ["Climate", "exporter", "fit_climate", "load", "resample"]

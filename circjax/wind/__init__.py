"""The wind climate: speed with direction, energy, and the files that wind tools read."""

from circjax.wind._climate import VERSION, Climate
from circjax.wind._exports import exporter
from circjax.wind._fit import fit_climate
from circjax.wind._resample import resample
from circjax.wind._storage import climate_from_stored

__all__ = ["VERSION", "Climate", "climate_from_stored", "exporter", "fit_climate", "resample"]

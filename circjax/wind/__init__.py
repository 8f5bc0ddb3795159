"""What only wind has: speed with direction, energy, vanes, and the files that wind tools read."""

from circjax.wind._changes import Changes, find_changes, through_time
from circjax.wind._climate import VERSION, Climate, histogram_of, mean_speeds
from circjax.wind._exports import exporter
from circjax.wind._fit import fit_climate
from circjax.wind._resample import resample
from circjax.wind._storage import climate_from_stored

"""The thresholds that decide an answer in more than one place, and those that end an iteration.

A floor that only keeps a division or a logarithm finite stays beside its formula.
"""

import math

# Steps of rounding, in radians. Each lies just off the usual step that it is meant to take in.

COARSE = math.radians(4.9)
"""From 5°, the bins are the only limit that a component's concentration needs."""
FINE = math.radians(0.95)
"""Under 1°, rounding changes no standard error, and rows are simulated and drawn as exact."""
POINTLIKE = math.radians(0.15)
"""Up to 0.1°, a search may take a bin's probability from the density at its middle."""
TIELESS = math.radians(0.09)
"""Under 0.1°, ties are too few to change a test's null distribution."""

# Gains in log-likelihood for each row, below which a climb has converged.

POLISHED = 1e-13
"""About the rounding of a mean of float64 logarithms. Newton's method reaches it in a step more."""
CONVERGED = 1e-11
"""For EM and for Newton on a derived family, whose steps near the top may be short or noisy."""
LEVEL = 1e-10
"""Along a flat valley, where the parameters are not determined and only the value matters."""
ROUGH = 1e-9
"""For a start that is only to be ranked, and for EM in float32."""
SINGLE = 1e-7
"""Float32's rounding, which no Newton step can resolve."""

# The fewest blocks that a dependent record is cut into, even if they are then shorter than its
# memory asks.

BLOCKS_FOR_FOLDS = 30
"""Five for each fold of cross-validation."""
BLOCKS_FOR_BOOTSTRAP = 8
"""A bootstrap's variance is biased by short blocks sooner than it is made noisy by few."""

"""Masseran et al. (2013): von Mises mixtures of 1 to 8 components, judged by R² and MAPE."""

import circjax
from circjax import plot

comparison = circjax.compare(circjax.datasets.sand_point(), orders=())
for size in range(1, 9):
    goodness = comparison.model("mixture", size).goodness()
    print(f"H = {size}: R² {goodness['r2']:.5f}, MAPE {goodness['mape']:.1f}%")
print(comparison.best)

plot.criteria(comparison, "r2").figure.savefig("r2_against_h.png")
plot.histogram([comparison.model("mixture", size) for size in (1, 2, 6)]).figure.savefig(
    "mixtures.png"
)
plot.density(comparison.best).figure.savefig("circular_density.png")

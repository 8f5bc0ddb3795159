"""Masseran's Kudat study: summaries, then mixtures against NNTS, and the dominant directions."""

import circjax
from circjax import plot

record = circjax.impute(circjax.datasets.sand_point())  # as the paper does; this year has no gap
print(circjax.describe(record))

comparison = circjax.compare(record, components=range(1, 5), orders=range(1, 5))
print(comparison.full())
plot.criteria(comparison, "aic").figure.savefig("aic_against_size.png")
plot.histogram([comparison.model("mixture", 4), comparison.model("nnts", 4)]).figure.savefig(
    "mixture_and_nnts.png"
)

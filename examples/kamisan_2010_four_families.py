"""Kamisan et al. (2010): which of four circular families describes a station's wind?"""

import circjax
from circjax import plot

record = circjax.datasets.sand_point()
comparison = circjax.compare(record, components=(), orders=())
print(comparison.full())

# The paper pairs each row with a random draw, which favours the most concentrated model.
for fit in comparison.ranking:
    matched, random = fit.goodness(), fit.goodness("random")
    print(f"{fit.name:15} mean chord {matched['chord']:.3f} matched, {random['chord']:.3f} random")
print(circjax.indicator_test(comparison.model("von_mises"), comparison.model("uniform")))

plot.cdf(comparison.models).figure.savefig("four_families_cdf.png")
plot.qq(comparison.model("von_mises")).figure.savefig("von_mises_qq.png")

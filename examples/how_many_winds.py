"""How many components and modes does a year at Sand Point support?"""

import circjax
from circjax import plot

posterior = circjax.bayes.components(circjax.datasets.sand_point(), range(1, 4), precision=0.3)
print(posterior)

plot.component_probabilities(posterior).figure.savefig("how_many.png")
for kind in ("sectors", "moments", "watson"):
    plot.predictive_check(posterior.check, kind).figure.savefig(f"check_{kind}.png")
posterior.save("sand_point.nc")

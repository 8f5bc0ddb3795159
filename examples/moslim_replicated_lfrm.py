"""Moslim et al.: the replicated LFRM on two series of directions, and its bias study."""

import circjax
from circjax import plot

upper, lower = circjax.datasets.mast()
print(circjax.fit_lfrm(upper, lower))  # the paper's pseudo-replicates
print(circjax.fit_lfrm(upper, lower, ratio=1))  # the unreplicated model that it extends
plot.rose(upper).figure.savefig("upper_vane_rose.png")

study = circjax.study.lfrm_bias()
print(study.full())
plot.study(study, "kappa").figure.savefig("kappa_bias.png")

"""Does the way that a periwinkle goes depend on how far it goes?

The data are Fisher's (1993) set B20: 31 small blue periwinkles, moved down the shore from the
height at which they live.
"""

import numpy as np

import circjax

# fmt: off
distance = [107, 46, 33, 67, 122, 69, 43, 30, 12, 25, 37, 69, 5, 83, 68, 38, 21, 1, 71, 60, 71, 71,
            57, 53, 38, 70, 7, 48, 7, 21, 27]
direction = np.radians([67, 66, 74, 61, 58, 60, 100, 89, 171, 166, 98, 60, 197, 98, 86, 123, 165,
                        133, 101, 105, 71, 84, 75, 98, 83, 71, 74, 91, 38, 200, 56])
# fmt: on
covariates = {"distance": distance}

print(circjax.linear_correlation(direction, distance), end="\n\n")
plain = circjax.regress(direction, covariates, resolution=0)
print(plain, end="\n\n")

# Those that went far also agree more on the way, which a constant κ cannot show.
both = circjax.regress(direction, covariates, kappa_covariates=covariates, resolution=0)
print(both, end="\n\n")
print(f"Letting κ depend on the distance lowers the AIC by {plain.aic - both.aic:.1f}.")

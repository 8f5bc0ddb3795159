"""Mixtures of 1 to 8 by pycircstat2, with its defaults. As a script, for a file of degrees."""

import sys

import numpy as np
from pycircstat2.clustering import MovM


def fit_all(theta):
    return [MovM(n_clusters=size, unit="radian").fit(theta) for size in range(1, 9)]


if __name__ == "__main__":
    print([fit.compute_BIC() for fit in fit_all(np.radians(np.loadtxt(sys.argv[1])))])

"""Significance tests."""

from circjax.analysis.hypothesis._edf_tests import kuiper_test, watson_test
from circjax.analysis.hypothesis._equal_means import watson_williams_test
from circjax.analysis.hypothesis._significance import Significance, indicator_test, simulated_tail
from circjax.analysis.hypothesis._uniformity import nnts_uniformity_test, rayleigh_test

__all__ = [
    "Significance",
    "indicator_test",
    "kuiper_test",
    "nnts_uniformity_test",
    "rayleigh_test",
    "simulated_tail",
    "watson_test",
    "watson_williams_test",
]

"""Each tuned solver is an override, and is held to the plain model's own log-likelihood."""

import numpy as np
import pytest
from support import two_winds

from circjax.analysis.data import observed
from circjax.analysis.fits import Fittable, Settings, model_for

RNG = np.random.default_rng(0)
ANGLES = np.round(two_winds(RNG, 200) / np.radians(10)) * np.radians(10)
VECTORS = RNG.normal(size=(60, 3)) / 3 + np.eye(3)[np.arange(60) % 2]


@pytest.mark.parametrize(
    ("data", "family", "size"),
    [
        (ANGLES, "von_mises", None),
        (ANGLES, "wrapped_cauchy", None),
        (ANGLES, "von_mises", 2),
        (VECTORS, "vmf", 2),
    ],
)
def test_a_tuned_model_is_the_plain_one(data, family, size):
    sample = observed(data, None, "auto", True)
    tuned = model_for(sample, family, size)
    plain = Fittable(tuned.family, size, dim=sample.dim)
    assert type(tuned) is not Fittable and tuned.family.name == family
    found = tuned.fit(sample, Settings())
    parameters = dict(zip(plain.law.parameters, found.parameters.values(), strict=True))
    logs = plain.log_terms(parameters, sample.points, sample.resolution)
    assert found.loglik == pytest.approx(sample.weights @ logs, abs=1e-6)
    for count in range(1, 4):
        assert tuned.of_size(count).parameter_count == plain.of_size(count).parameter_count


@pytest.mark.parametrize("weights", [None, RNG.integers(1, 4, 60), RNG.uniform(0.1, 2, 60)])
def test_the_folds_of_vectors_hold_each_row_out_once(weights):
    sample = observed(VECTORS, weights, "auto", False)
    held = sum(sample.weights - fold.training.weights for fold in sample.folds)
    assert held == pytest.approx(sample.weights)
    for fold in sample.folds:
        whole = sample.weights @ sample.points
        parts = fold.copies @ (fold.counts @ fold.points) + fold.training.weights @ sample.points
        assert parts == pytest.approx(whole)

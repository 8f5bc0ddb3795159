"""Each tuned solver is an override, and is held to the plain model's own log-likelihood."""

import pickle

import numpy as np
import pytest
from support import two_winds

import circjax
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


def test_rows_of_weight_zero_carry_no_parameter():
    with pytest.raises(circjax.DataError, match="needs at least 7 rows"):
        circjax.fit_mixture(VECTORS, 2, weights=(np.arange(60) < 3) / 2, family="watson")


def test_rows_in_memory_are_a_copy_that_a_pickle_keeps():
    x = VECTORS.copy()
    sample = observed(lambda: iter([x]), None, "auto", False)
    assert pickle.loads(pickle.dumps(sample)).rows is None
    before, x[:] = sample.points, 1
    for own in (sample, pickle.loads(pickle.dumps(sample))):
        assert own.rows.in_memory()[0] == pytest.approx(before)


def test_a_fit_follows_its_edited_parameters():
    fit = circjax.fit_family(ANGLES)
    fit.parameters["kappa"] = 0.0
    assert fit.pdf(1.0) == pytest.approx(1 / (2 * np.pi))

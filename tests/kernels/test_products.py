"""A GPU rounds the factors of a float32 matrix product to 10 bits, unless it is told otherwise."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from support import STEP, rounded, two_winds

from circjax import distributions as d
from circjax import estimators
from circjax._shared.traces import equations
from circjax.bayes import models

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
THETA, X = rounded(two_winds(RNG, 60)), RNG.normal(size=(60, 3))
UNIT, W = X / np.linalg.norm(X, axis=1, keepdims=True), np.array([0.25, 0.75])
KERNELS = {
    "regression": lambda a: estimators.regression.fit(THETA + a, X, kappa_covariates=X[:, 0]),
    "family": lambda a: estimators.family.fit("kato_jones", THETA + a),
    "von Mises": lambda a: estimators.von_mises.fit(THETA + a, resolution=STEP),
    "wrapped Cauchy": lambda a: estimators.wrapped_cauchy.fit(THETA + a),
    "wrapped normal": lambda a: estimators.wrapped_normal.fit(THETA + a),
    "NNTS": lambda a: estimators.nnts.fit(THETA + a, 3),
    "LFRM": lambda a: estimators.lfrm.fit(THETA.reshape(6, 10) + a, X[:, 0].reshape(6, 10)),
    "mixture": lambda a: estimators.mixture.fit(KEY, X + a, 2),
    "draws": jax.grad(lambda a: d.von_mises_mixture.sample(KEY, W, W, a * W, (5000,)).sum()),
    "sphere": jax.grad(lambda a: d.vmf_mixture.logpdf(UNIT, W, UNIT[:2], a * W).sum()),
    "speeds": jax.grad(lambda a: d.weibull.parameters(THETA, a * X[:2])[0].sum()),
    "quadrature": jax.grad(lambda a: d.jones_pewsey.cdf(THETA, a, 2.0, 0.5).sum()),
}
MODELS = {
    "mixture": lambda: models.mixture(THETA, 2, resolution=STEP),
    "family": lambda: models.family(THETA, "wrapped_cauchy", 2),
    "NNTS": lambda: models.nnts(THETA, 2),
    "regression": lambda: models.regression(THETA, X, X),
    "climate": lambda: models.climate(THETA, 1 + THETA, lambda *a, **k: models.nnts(*a, 1, **k)),
}


def rough_products(function, argument):
    program = jax.make_jaxpr(function)(argument)
    return [
        equation.source_info.traceback
        for equation in equations(program)
        if equation.primitive.name == "dot_general"
        and "HIGHEST" not in str(equation.params["precision"]).upper()
    ]


def test_a_rough_product_is_found():
    assert len(rough_products(jax.jit(lambda a: a @ a), jnp.ones((2, 2)))) == 1


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_state_the_precision(name):
    assert not list(map(str, rough_products(KERNELS[name], 1.0)))


@pytest.mark.parametrize("name", MODELS)
def test_models_state_the_precision(name):
    def latent():
        sites = handlers.trace(handlers.seed(MODELS[name], KEY)).get_trace()
        return {k: s["value"] for k, s in sites.items() if s.get("is_observed") is False}

    values = jax.eval_shape(latent)
    gradient = jax.grad(lambda z: log_density(MODELS[name], (), {}, z)[0])
    assert not list(map(str, rough_products(gradient, values)))

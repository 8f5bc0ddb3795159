"""NumPyro distributions over the kernels of `circjax.distributions`.

They may be observed or latent, under NUTS, SVI and `Predictive`. A latent direction needs no
reparameterisation, and its chains cross 0 freely. On the circle, a plain-number `resolution`
makes the distribution that of angles rounded to that step; use it for observed sites only.
"""

from types import ModuleType
from typing import Any, ClassVar

import jax.numpy as jnp
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints, kl_divergence
from numpyro.distributions.util import validate_sample

from circjax import distributions as kernels
from circjax._shared.angles import wrap
from circjax.bayes._supports import angle, unit_vector

__all__ = [
    "NNTS",
    "CircularUniform",
    "VonMises",
    "VonMisesFisher",
    "VonMisesFisherMixture",
    "VonMisesMixture",
    "WrappedCauchy",
    "WrappedNormal",
]

_KAPPAS = constraints.independent(constraints.nonnegative, 1)


class _Directional(Distribution):
    """`arg_constraints` lists the kernel's parameters in order, and so gives their batch axes."""

    _kernel: ModuleType
    arg_constraints: ClassVar[dict[str, Any]] = {}

    def __init__(
        self, values: tuple[Any, ...], event_shape: tuple[int, ...], validate_args: bool | None
    ) -> None:
        shapes = []
        for (name, constraint), value in zip(self.arg_constraints.items(), values, strict=True):
            value = jnp.asarray(value)
            setattr(self, name, value)
            shapes.append(value.shape[: value.ndim - constraint.event_dim])
        super().__init__(jnp.broadcast_shapes(*shapes), event_shape, validate_args=validate_args)

    @property
    def _parameters(self) -> list[Any]:
        return [getattr(self, name) for name in self.arg_constraints]

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        return self._kernel.sample(key, *self._parameters, sample_shape + self.batch_shape)

    @validate_sample
    def log_prob(self, value: Any) -> Any:
        return self._kernel.logpdf(value, *self._parameters)


class _Circular(_Directional):
    support = angle
    pytree_aux_fields = ("resolution",)

    def __init__(
        self, values: tuple[Any, ...], resolution: float, validate_args: bool | None
    ) -> None:
        self.resolution = float(resolution)
        super().__init__(values, (), validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        theta = super().sample(key, sample_shape)
        return (
            wrap(jnp.round(theta / self.resolution) * self.resolution) if self.resolution else theta
        )

    @validate_sample
    def log_prob(self, value: Any) -> Any:
        if self.resolution and self._parameters:
            return self._kernel._log_bin(value, self.resolution, *self._parameters)
        return self._kernel.logpdf(value, *self._parameters)

    def cdf(self, value: Any) -> Any:
        return self._kernel.cdf(value, *self._parameters)

    def icdf(self, q: Any) -> Any:
        return self._kernel.ppf(q, *self._parameters)


class CircularUniform(_Circular):
    """The uniform distribution on the circle."""

    _kernel = kernels.uniform

    def __init__(self, *, resolution: float = 0.0, validate_args: bool | None = None) -> None:
        super().__init__((), resolution, validate_args)


class VonMises(_Circular):
    """The von Mises distribution, for any angle and any kappa >= 0."""

    _kernel = kernels.von_mises
    arg_constraints: ClassVar = {"loc": angle, "kappa": constraints.nonnegative}
    reparametrized_params: ClassVar = ["loc", "kappa"]

    def __init__(
        self,
        loc: ArrayLike,
        kappa: ArrayLike,
        *,
        resolution: float = 0.0,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__((loc, kappa), resolution, validate_args)

    @property
    def mean(self) -> Any:
        return jnp.broadcast_to(wrap(1.0 * self._parameters[0]), self.batch_shape)


class _Wrapped(_Circular):
    arg_constraints: ClassVar = {"loc": angle, "rho": constraints.unit_interval}
    reparametrized_params: ClassVar = ["loc", "rho"]
    mean = VonMises.mean

    def __init__(
        self,
        loc: ArrayLike,
        rho: ArrayLike,
        *,
        resolution: float = 0.0,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__((loc, rho), resolution, validate_args)


class WrappedNormal(_Wrapped):
    """The wrapped normal distribution with mean resultant length rho."""

    _kernel = kernels.wrapped_normal


class WrappedCauchy(_Wrapped):
    """The wrapped Cauchy distribution with mean resultant length rho."""

    _kernel = kernels.wrapped_cauchy


class NNTS(_Circular):
    """A nonnegative trigonometric sum, with complex coefficients on the last axis."""

    _kernel = kernels.nnts
    arg_constraints: ClassVar = {"coefficients": constraints.independent(constraints.complex, 1)}

    def __init__(
        self, coefficients: ArrayLike, *, resolution: float = 0.0, validate_args: bool | None = None
    ) -> None:
        super().__init__((coefficients,), resolution, validate_args)


class VonMisesMixture(_Circular):
    """A mixture with its components on the last axis and its labels summed out."""

    _kernel = kernels.von_mises_mixture
    arg_constraints: ClassVar = {
        "weights": constraints.simplex,
        "locs": constraints.real_vector,
        "kappas": _KAPPAS,
    }

    def __init__(
        self,
        weights: ArrayLike,
        locs: ArrayLike,
        kappas: ArrayLike,
        *,
        resolution: float = 0.0,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__((weights, locs, kappas), resolution, validate_args)


class VonMisesFisher(_Directional):
    """The von Mises-Fisher distribution in any dimension. `kappa=0` is uniform on the sphere."""

    _kernel, support = kernels.vmf, unit_vector
    arg_constraints: ClassVar = {"loc": unit_vector, "kappa": constraints.nonnegative}
    reparametrized_params: ClassVar = ["loc", "kappa"]

    def __init__(
        self, mean: ArrayLike, kappa: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        super().__init__((mean, kappa), jnp.asarray(mean).shape[-1:], validate_args)

    @property
    def mean(self) -> Any:
        return kernels.vmf.mean(*self._parameters)

    def entropy(self) -> Any:
        return kernels.vmf.entropy(*self._parameters)


class VonMisesFisherMixture(_Directional):
    """A mixture on the sphere, with `means` of shape (..., H, d)."""

    _kernel, support = kernels.vmf_mixture, unit_vector
    arg_constraints: ClassVar = {
        "weights": constraints.simplex,
        "means": constraints.independent(unit_vector, 1),
        "kappas": _KAPPAS,
    }

    def __init__(
        self,
        weights: ArrayLike,
        means: ArrayLike,
        kappas: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__((weights, means, kappas), jnp.asarray(means).shape[-1:], validate_args)


@kl_divergence.register(VonMisesFisher, VonMisesFisher)
def _kl_between_vmfs(p: VonMisesFisher, q: VonMisesFisher) -> Any:
    return kernels.vmf.kl_divergence(*p._parameters, *q._parameters)

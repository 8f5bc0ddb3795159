"""NumPyro distributions over the kernels of `circjax.distributions`.

They may be observed or latent, under NUTS, SVI and `Predictive`. A latent direction needs no
reparameterisation, and its chains cross 0 freely. On the circle, a plain-number `resolution`
makes the distribution that of angles rounded to that step; use it for observed sites only.

On the circle, `mean` is the mean direction and `variance` the circular variance, 1 - R, before any
rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from circjax import distributions as kernels
from circjax._shared.angles import wrap
from circjax.bayes._supports import AngleSupport, angle, called_by, simplex, unit_vector
from circjax.distributions.internal import Domain, Family, as_family, in_their_order, space_of
from circjax.spaces import CIRCLE, TORUS, snapped
from circjax.special import bessel_ratio

__all__ = [
    "NNTS",
    "CircularUniform",
    "PowerSpherical",
    "VonMises",
    "VonMisesFisher",
    "VonMisesFisherMixture",
    "VonMisesMixture",
    "WrappedCauchy",
    "WrappedNormal",
    "from_family",
]

_KAPPAS = constraints.independent(constraints.nonnegative, 1)


class _Directional(Distribution):
    """`arg_constraints` lists the kernel's parameters in order, and so gives their batch axes."""

    _kernel: Any
    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {}

    def __init__(
        self,
        values: tuple[ArrayLike, ...],
        event_shape: tuple[int, ...],
        validate_args: bool | None,
    ) -> None:
        shapes = []
        for (name, constraint), value in zip(self.arg_constraints.items(), values, strict=True):
            value = jnp.asarray(value)
            setattr(self, name, value)
            shapes.append(value.shape[: value.ndim - constraint.event_dim])
        super().__init__(jnp.broadcast_shapes(*shapes), event_shape, validate_args=validate_args)

    @property
    def _parameters(self) -> list[Array]:
        return [getattr(self, name) for name in self.arg_constraints]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Random draws.

        Args:
            key: a JAX random key.
            sample_shape: the leading shape of the sample.

        Returns:
            Draws of shape sample_shape + batch_shape + event_shape.
        """
        return self._kernel.sample(key, *self._parameters, sample_shape + self.batch_shape)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        """The log-density per unit of surface.

        Args:
            value: (..., d) unit vectors, or on the torus (..., 2) radians.

        Returns:
            An array of the shape that the leading axes and the batch broadcast to.
        """
        return self._kernel.logpdf(value, *self._parameters)


class _Circular(_Directional):
    support = AngleSupport()
    pytree_aux_fields = ("resolution",)

    def __init__(
        self, values: tuple[ArrayLike, ...], resolution: float, validate_args: bool | None
    ) -> None:
        self.resolution = float(resolution)
        super().__init__(values, (), validate_args)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Random draws, rounded if there is a `resolution`.

        Args:
            key: a JAX random key.
            sample_shape: the leading shape of the sample.

        Returns:
            Angles in [0, 2π), of shape sample_shape + batch_shape.
        """
        theta = super().sample(key, sample_shape)
        return wrap(snapped(theta, self.resolution)) if self.resolution else theta

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        """The log-density per radian.

        Args:
            value: angles in radians.

        Returns:
            log f(θ), or with a `resolution` the log of the bin's probability over its width.
        """
        if self.resolution:
            return self._kernel.log_bin(value, self.resolution, *self._parameters)
        return self._kernel.logpdf(value, *self._parameters)

    def get_args(self) -> dict[str, ArrayLike]:
        """The arguments that would build this distribution again.

        Returns:
            The parameters by name, and the `resolution` if there is one.
        """
        return super().get_args() | ({"resolution": self.resolution} if self.resolution else {})

    def validate_args(self, strict: bool = True) -> None:
        """Raise `ValueError` if a parameter is outside its domain.

        Args:
            strict: also raise an error if the parameters are traced, and so cannot be checked.
        """
        # NumPyro wants a constraint for all of `get_args`, and the resolution is not a parameter.
        resolution, self.resolution = self.resolution, 0.0
        try:
            super().validate_args(strict)
        finally:
            self.resolution = resolution

    @property
    def has_rsample(self) -> bool:
        """Whether draws are differentiable in the parameters. Rounded draws are not."""
        return super().has_rsample and not self.resolution

    def _batched(self, value: ArrayLike) -> Array:
        return jnp.broadcast_to(value, self.batch_shape)

    @property
    def mean(self) -> Array:
        """The mean direction, in [0, 2π)."""
        if called_by("distributions.mixtures", "component_mean"):
            raise NotImplementedError(
                "NumPyro's mixtures average angles as plain numbers, so they have no circular mean "
                "or variance: use VonMisesMixture, or circjax.describe on the mixture's draws"
            )
        return self._batched(wrap(self._direction()))

    def _direction(self) -> Array:
        return jnp.angle(self._kernel.moment(*self._parameters))

    @property
    def variance(self) -> Array:
        """The circular variance: 1 less the mean resultant length."""
        return self._batched(1 - jnp.abs(self._kernel.moment(*self._parameters)))

    def entropy(self) -> Array:
        """The differential entropy, before any rounding.

        Returns:
            The entropy in nats, of the batch's shape.
        """
        return self._batched(self._kernel.entropy(*self._parameters))

    def cdf(self, value: ArrayLike) -> Array:
        """The distribution function: the probability of the arc from 0 to an angle.

        Args:
            value: angles in radians.

        Returns:
            F(θ), which lies in [0, 1] for θ in [0, 2π]. Each further turn adds 1.
        """
        return self._kernel.cdf(value, *self._parameters)

    def icdf(self, q: ArrayLike) -> Array:
        """The quantile function, which inverts `cdf`.

        Args:
            q: probabilities in [0, 1].

        Returns:
            The angles θ in [0, 2π] with F(θ) = q.
        """
        return self._kernel.ppf(q, *self._parameters)


class CircularUniform(_Circular):
    """The uniform distribution on the circle.

    Args:
        resolution: the step in radians that observed angles are rounded to; 0 for exact angles.
        validate_args: whether NumPyro checks the parameters and the values.
    """

    _kernel = kernels.uniform.FAMILY

    def __init__(self, *, resolution: float = 0.0, validate_args: bool | None = None) -> None:
        super().__init__((), resolution, validate_args)

    @property
    def mean(self) -> Array:
        """Undefined: it raises `NotImplementedError`."""
        raise NotImplementedError("the uniform distribution has no mean direction")

    @property
    def variance(self) -> Array:
        return jnp.ones(())


class VonMises(_Circular):
    """The von Mises distribution, with density exp(κ cos(θ − loc)) / (2π I₀(κ)).

    Args:
        loc: the mean direction, in radians.
        kappa: the concentration κ ≥ 0.
        resolution: the step in radians that observed angles are rounded to; 0 for exact angles.
        validate_args: whether NumPyro checks the parameters and the values.
    """

    _kernel = kernels.von_mises.FAMILY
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

    def _direction(self) -> Array:
        return 1.0 * self._parameters[0]

    @property
    def variance(self) -> Array:
        return self._batched(1 - bessel_ratio(self._parameters[1]))


class _Wrapped(_Circular):
    arg_constraints: ClassVar = {"loc": angle, "rho": constraints.unit_interval}
    reparametrized_params: ClassVar = ["loc", "rho"]
    _direction = VonMises._direction

    def __init__(
        self,
        loc: ArrayLike,
        rho: ArrayLike,
        *,
        resolution: float = 0.0,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__((loc, rho), resolution, validate_args)

    @property
    def variance(self) -> Array:
        return self._batched(1.0 - self._parameters[1])


class WrappedNormal(_Wrapped):
    """The wrapped normal distribution: N(loc, σ²) modulo 2π, with σ² = −2 log ρ.

    Args:
        loc: the mean direction, in radians.
        rho: the mean resultant length ρ, in [0, 1).
        resolution: the step in radians that observed angles are rounded to; 0 for exact angles.
        validate_args: whether NumPyro checks the parameters and the values.
    """

    _kernel = kernels.wrapped_normal.FAMILY


class WrappedCauchy(_Wrapped):
    """The wrapped Cauchy distribution, with density (1 − ρ²) / (2π (1 + ρ² − 2ρ cos(θ − loc))).

    Args:
        loc: the mean direction, in radians.
        rho: the mean resultant length ρ, in [0, 1).
        resolution: the step in radians that observed angles are rounded to; 0 for exact angles.
        validate_args: whether NumPyro checks the parameters and the values.
    """

    _kernel = kernels.wrapped_cauchy.FAMILY


class NNTS(_Circular):
    """A nonnegative trigonometric sum, with density |Σₖ cₖ exp(ikθ)|².

    Args:
        coefficients: (..., M + 1) complex cₖ, with Σ |cₖ|² = 1/2π.
        resolution: the step in radians that observed angles are rounded to; 0 for exact angles.
        validate_args: whether NumPyro checks the parameters and the values.
    """

    _kernel = kernels.nnts.FAMILY
    arg_constraints: ClassVar = {"coefficients": constraints.independent(constraints.complex, 1)}

    def __init__(
        self, coefficients: ArrayLike, *, resolution: float = 0.0, validate_args: bool | None = None
    ) -> None:
        super().__init__((coefficients,), resolution, validate_args)


class VonMisesMixture(_Circular):
    """A mixture of H von Mises distributions, with the component labels summed out.

    Args:
        weights: (..., H) component weights, which sum to 1.
        locs: (..., H) mean directions, in radians.
        kappas: (..., H) concentrations κ ≥ 0.
        resolution: the step in radians that observed angles are rounded to; 0 for exact angles.
        validate_args: whether NumPyro checks the parameters and the values.
    """

    _kernel = kernels.von_mises_mixture.FAMILY
    arg_constraints: ClassVar = {
        "weights": simplex,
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


class _Cluster(_Directional):
    """Unit vectors round a mean direction."""

    support = unit_vector
    arg_constraints: ClassVar = {"loc": unit_vector, "kappa": constraints.nonnegative}
    reparametrized_params: ClassVar = ["loc", "kappa"]

    def __init__(
        self,
        mean: ArrayLike | None = None,
        kappa: ArrayLike | None = None,
        *,
        validate_args: bool | None = None,
        loc: ArrayLike | None = None,
    ) -> None:
        # `mean` is NumPyro's word for the expectation, so the direction is kept as `loc`.
        direction = loc if mean is None else mean
        if direction is None or kappa is None:
            raise TypeError(f"{type(self).__name__} takes a mean direction and a kappa")
        super().__init__((direction, kappa), jnp.asarray(direction).shape[-1:], validate_args)

    @property
    def mean(self) -> Array:
        """The expected vector, which lies along the mean direction and is shorter than 1."""
        return _unless_a_start(self._kernel.mean(*self._parameters))

    def entropy(self) -> Array:
        """The differential entropy.

        Returns:
            The entropy in nats, of the batch's shape.
        """
        return self._kernel.entropy(*self._parameters)


class VonMisesFisher(_Cluster):
    """The von Mises-Fisher distribution of unit vectors, with density c_d(κ) exp(κ μ·x).

    Args:
        mean: (..., d) mean directions μ, as unit vectors. They are kept as the attribute `loc`.
        kappa: (...) concentrations κ ≥ 0; 0 is uniform on the sphere.
        validate_args: whether NumPyro checks the parameters and the values.
        loc: another name for the argument `mean`.
    """

    _kernel = kernels.vmf

    @property
    def variance(self) -> Array:
        """The variance of each coordinate."""
        return _mean_square(*self._parameters) - self.mean**2


class PowerSpherical(_Cluster):
    """The power spherical distribution of unit vectors, with density proportional to (1 + μ·x)^κ.

    Args:
        mean: (..., d) mean directions μ, as unit vectors. They are kept as the attribute `loc`.
        kappa: (...) concentrations κ ≥ 0; 0 is uniform on the sphere.
        validate_args: whether NumPyro checks the parameters and the values.
        loc: another name for the argument `mean`.
    """

    _kernel = kernels.power_spherical

    @property
    def variance(self) -> Array:
        """The variance of each coordinate."""
        loc, kappa = self._parameters
        rest, kappa = loc.shape[-1] - 1, kappa[..., None]
        across = (2 * kappa + rest) / ((kappa + rest) * (kappa + rest + 1))
        return across * (1 - loc**2 * kappa / (kappa + rest))


class VonMisesFisherMixture(_Directional):
    """A mixture of H von Mises-Fisher distributions, with the component labels summed out.

    Args:
        weights: (..., H) component weights, which sum to 1.
        means: (..., H, d) mean directions, as unit vectors.
        kappas: (..., H) concentrations κ ≥ 0.
        validate_args: whether NumPyro checks the parameters and the values.
    """

    _kernel, support = kernels.vmf_mixture, unit_vector
    arg_constraints: ClassVar = {
        "weights": simplex,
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

    def _averaged(self, moment: Callable[[Array, Array], Array]) -> Array:
        weights, means, kappas = self._parameters
        return jnp.sum(weights[..., None] * moment(means, kappas), axis=-2)

    @property
    def mean(self) -> Array:
        """The expected vector, which is shorter than 1."""
        return _unless_a_start(self._averaged(kernels.vmf.mean))

    @property
    def variance(self) -> Array:
        """The variance of each coordinate."""
        return self._averaged(_mean_square) - self.mean**2


def _unless_a_start(mean: Array) -> Array:
    """A mean vector is shorter than 1, so it is no start. Refused, NumPyro takes the median."""
    if called_by("infer.initialization", "init_to_mean"):
        raise NotImplementedError("the mean of unit vectors is not on the sphere")
    return mean


def _mean_square(loc: Array, kappa: Array) -> Array:
    """That of each coordinate of a von Mises-Fisher vector."""
    dim, safe = loc.shape[-1], jnp.maximum(kappa, 1e-10)[..., None]
    across = bessel_ratio(safe, dim) / safe
    return across + (1 - dim * across) * loc**2


def _constraint(domain: Domain) -> constraints.Constraint:
    """NumPyro's, as far as it does not depend on other parameters."""
    if domain.pair:
        return constraints.independent(_constraint(replace(domain, pair=False)), 1)
    if domain.relative:
        return constraints.real_vector
    if domain.unit:
        return (
            constraints.independent(constraints.real, 2) if domain.unit == "frame" else unit_vector
        )
    low, high = (
        None if callable(end) or math.isinf(end) else end for end in (domain.low, domain.high)
    )
    if low is not None:
        return constraints.greater_than_eq(low) if high is None else constraints.interval(low, high)
    if high is not None:
        return constraints.less_than_eq(high)
    return angle if domain.angle else constraints.real


class _OfFamily(_Directional):
    def _in_order(
        self, values: tuple[ArrayLike, ...], named: dict[str, ArrayLike]
    ) -> tuple[ArrayLike, ...]:
        own = dict(zip(self.arg_constraints, self._kernel.parameters, strict=True))
        return in_their_order(self._kernel, values, {own.get(k, k): v for k, v in named.items()})

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuilt, (self._kernel, self.get_args())


class _OfAngles(_OfFamily, _Circular):
    def __init__(
        self,
        *values: ArrayLike,
        resolution: float = 0.0,
        validate_args: bool | None = None,
        **named: ArrayLike,
    ) -> None:
        super().__init__(self._in_order(values, named), resolution, validate_args)


class _OfVectors(_OfFamily):
    support = unit_vector

    def __init__(
        self, *values: ArrayLike, validate_args: bool | None = None, **named: ArrayLike
    ) -> None:
        values = self._in_order(values, named)
        pairs = zip(values, self._kernel.parameters.values(), strict=True)
        event_shape = next(jnp.asarray(value).shape[-1:] for value, domain in pairs if domain.unit)
        super().__init__(values, event_shape, validate_args)


class _OfPairs(_OfFamily):
    support = constraints.independent(angle, 1)

    def __init__(
        self, *values: ArrayLike, validate_args: bool | None = None, **named: ArrayLike
    ) -> None:
        super().__init__(self._in_order(values, named), (2,), validate_args)


def _rebuilt(family: Family, arguments: dict[str, ArrayLike]) -> Distribution:
    return from_family(family)(**arguments)


@lru_cache(maxsize=256)
def _class_of(family: Family) -> type[Distribution]:
    # A parameter named like one of NumPyro's attributes, such as shape, gains an underscore.
    names = {
        f"{name}_" if hasattr(_OfAngles, name) else name: _constraint(domain)
        for name, domain in family.parameters.items()
    }
    on_circle = space_of(family) == CIRCLE
    members = {
        "_kernel": family,
        "arg_constraints": names,
        "reparametrized_params": list(names) if on_circle else [],
    }
    title = "".join(word.capitalize() for word in family.name.split("_"))
    return type(
        title,
        (_OfAngles if on_circle else _OfPairs if space_of(family) == TORUS else _OfVectors,),
        members | {"__doc__": f"The {family.title} distribution."},
    )


def from_family(family: Family | str) -> type[Distribution]:
    """Make the NumPyro distribution of a family.

    Args:
        family: a `Family`, or a built-in one's name.

    Returns:
        A class that takes the family's parameters, in order or by name, and on the circle a
            `resolution`.

    Examples:
        >>> Cardioid = from_family("cardioid")
        >>> round(float(Cardioid(0.0, rho=0.25).log_prob(0.0)), 3)  # log(1.5 / 2π)
        -1.432
    """
    return _class_of(as_family(family))

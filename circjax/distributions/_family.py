"""A family of distributions: one log-density, and all that follows from it."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.arrays import as_floats, enable_x64, nan_unless
from circjax._shared.errors import DataError
from circjax._shared.sharding import over_batch, varying_with
from circjax._shared.traces import trace_digest, traced
from circjax.distributions._checks import argument_shapes, check_arguments, check_density
from circjax.distributions._common import sample_shape
from circjax.distributions._domains import as_domain, centre_of, contains
from circjax.spaces import CIRCLE, TORUS, Mesh, arcs, as_space


class Family:
    """A family of distributions on the circle, a sphere or the torus, defined by its log-density.

    Its methods are JAX kernels: they broadcast, work under `jit`, `vmap` and `grad`, and give NaN
    for a parameter outside its domain. They take the parameters in order or by name. Pass the
    family to `fit_family`, `fit_mixture`, `compare`, `bayes.family` or `bayes.components`.
    Off the circle, it has no `cdf`, `ppf`, `log_bin` or `moment`.

    Args:
        name: what results and saved files call it.
        logpdf: JAX code for the log-density, as logpdf(point, *parameters). It is per radian, or
            elsewhere per unit of the whole surface, with the coordinates on the last axis.
        parameters: each parameter's name and domain: "angle", "positive", "real" or (low, high). An
            angle that stays the same when the data is rotated is a "phase". `low` or `high` may be
            a function that takes a dict of the other parameters. On a sphere, a "direction" is a
            unit vector, an "axis" one whose sign means nothing, and a "frame" orthonormal columns.
            On the torus, a "direction" is a pair, and two "angle"s go with the columns in turn.
        normalised: False if the log-density leaves out its normalising constant, which is then
            found by numerical integration. On a sphere, that works in up to 3 dimensions.
        space: "circle", "torus", "sphere", or "axes" if a vector and its opposite are the same.
        title: its name in a sentence; by default `name`.
        check: try the log-density at a few parameter values, and raise `DataError` if it gives NaN
            or does not integrate as it should.

    Examples:
        >>> import jax.numpy as jnp
        >>> tilted = Family("tilted", lambda t, a: a * jnp.sin(t), {"a": "real"}, normalised=False)
        >>> round(float(tilted.cdf(jnp.pi, 1.0)), 4)
        0.7805
    """

    _dims: tuple[int, ...] = ()  # those in which it has a density, if not all

    def __init__(
        self,
        name: str,
        logpdf: Callable[..., Array],
        parameters: Mapping[str, object],
        normalised: bool = True,
        space: str = "circle",
        *,
        title: str | None = None,
        check: bool = True,
    ) -> None:
        if not (isinstance(name, str) and name.strip() and isinstance(parameters, Mapping)):
            raise DataError("a Family takes a name, a log-density and a dict of its parameters")
        self.name, self.title, self.normalised = name, title or name, normalised
        self._formula, self._space = logpdf, as_space(space)
        self.parameters = {k: as_domain(k, given, self._space) for k, given in parameters.items()}
        self._trial_dim = 2 if self._space == TORUS else 3
        if check:
            self._trial_dim = check_arguments(name, logpdf, self.parameters, self._space)
            check_density(self, self._trial_dim)
        self._versions: dict[str, Family] = {}
        self._current()

    def _current(self) -> Family:
        """Itself, or a copy if its formula has changed with a global that it reads.

        JAX keeps compiled code by the family's identity, and would give the old numbers.
        """
        if (getattr(self._formula, "__module__", None) or "").startswith("circjax."):
            return self

        def formula(theta: Array, *values: Array) -> tuple[Array, Array]:
            named = dict(zip(self.parameters, values, strict=True))
            return self._formula(theta, *values), contains(self.parameters, named)

        with enable_x64(True):
            shapes = argument_shapes(self.parameters, self._space, self._trial_dim)
            version = trace_digest(traced(formula, *map(np.ones, shapes)))
        if version not in self._versions:
            self._versions[version] = object.__new__(Family) if self._versions else self
            vars(self._versions[version]).update(vars(self))
        return self._versions[version]

    def __repr__(self) -> str:
        return f"<Family {self.name}({', '.join(self.parameters)})>"

    def __reduce__(self) -> tuple[object, ...]:
        home = getattr(self._formula, "__module__", None) or ""
        if home.startswith("circjax.") and getattr(sys.modules[home], "FAMILY", None) is self:
            return _of_module, (home,)
        # Pickle itself refuses a lambda or a local function.
        import cloudpickle

        return _from_state, (cloudpickle.dumps(vars(self) | {"_versions": {}}),)

    def _values(
        self, given: tuple[ArrayLike, ...], named: Mapping[str, ArrayLike]
    ) -> tuple[ArrayLike, ...]:
        rest = list(self.parameters)[len(given) :]
        if len(given) > len(self.parameters) or set(rest) != set(named):
            raise TypeError(f"{self.name} takes the parameters ({', '.join(self.parameters)})")
        return *given, *(named[name] for name in rest)

    def _require_circle(self, kernel: str) -> None:
        if self._space != CIRCLE:
            raise DataError(f"{self.name} is a family of {self._space.noun}, and has no {kernel}")

    def _require_dim(self, dim: int) -> None:
        if self._dims and dim not in self._dims:
            known = " or ".join(map(str, self._dims))
            raise DataError(f"the family {self.name} is for {known} dimensions, not {dim}")

    def _batch_shapes(self, values: Sequence[Array]) -> list[tuple[int, ...]]:
        pairs = zip(values, self.parameters.values(), strict=True)
        return [value.shape[: value.ndim - domain.ndim] for value, domain in pairs]

    def _unnormalised(self, points: Array, *values: Array) -> Array:
        """The formula at any points, for one value of each parameter."""
        batch = points.shape[: points.ndim - self._space.ndim]
        flat = self._space.reduced(points).reshape(-1, *points.shape[len(batch) :])
        logs = jax.vmap(lambda one: self._formula(one, *values))(flat)
        return logs.astype(points.dtype).reshape(batch)

    def _anchor(self, values: tuple[Array, ...]) -> Array:
        """The first direction among the parameters, where the density may be sharp."""
        if (centre := centre_of(self.parameters, values, self._space)) is not None:
            return centre if self._space.ndim else jnp.ravel(centre)[0]
        return self._space.origin(self._trial_dim, jnp.result_type(float, *map(jnp.real, values)))

    def _mesh(self, *values: Array) -> Mesh:
        return self._space.mesh(self._unnormalised, values, self._anchor(values))

    def _log_total(self, *values: Array) -> Array | int:
        return 0 if self.normalised else self._mesh(*values).log_total

    def _checked(self, values: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Whether the parameters are in their domains, and their values with true unit vectors."""
        own = dict(zip(self.parameters, values, strict=True))
        inside = contains(self.parameters, own)
        if wrong := [k for k, d in self.parameters.items() if d.pair and own[k].shape[-1] != 2]:
            raise DataError(f"{wrong[0]} of {self.name} must have two values on its last axis")
        for name in (name for name, domain in self.parameters.items() if domain.unit):
            self._require_dim(own[name].shape[-1])
            # A unit vector may miss its length by rounding, which a large kappa would magnify.
            own[name] = self.parameters[name].from_free(own[name])
        return inside, list(own.values())

    def _each(
        self,
        function: Callable[..., Array],
        points: tuple[Array, ...],
        values: tuple[ArrayLike, ...],
        draws: bool = False,
    ) -> Array:
        """A function of single points and parameters, over all that they broadcast to."""

        def checked(*arguments: Array) -> Array:
            inside, own = self._checked(arguments[len(points) :])
            return nan_unless(inside, function(*arguments[: len(points)], *own))

        if self._space == TORUS and not draws and any(x.shape[-1:] != (2,) for x in points):
            raise DataError(f"{self.name} takes pairs of angles, not shape {points[0].shape}")
        point = "(d)" if self._space.ndim else "()"
        given = [point.replace("d", "n") if draws else point] * len(points)
        given += [("()", "(d)", "(d,d)")[domain.ndim] for domain in self.parameters.values()]
        drawn = "(n)" if self._space == TORUS else point
        signature = f"{','.join(given)}->{drawn if draws else '()'}"
        arrays = as_floats(*points[: 0 if draws else 1], *values)[-len(values) :]
        ranks = [self._space.ndim] * len(points) + [d.ndim for d in self.parameters.values()]
        batches = list(zip((*points, *arrays), ranks, strict=True))
        shape = jnp.broadcast_shapes(*(v.shape[: v.ndim - rank] for v, rank in batches))
        each = over_batch(jnp.vectorize(checked, signature=signature), shape, *batches)
        # Under `shard_map`, JAX 0.7's `searchsorted` needs its arguments to vary alike.
        return each(*(varying_with(v, *points, *arrays) for v, _ in batches))

    def logpdf(self, theta: ArrayLike, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The log-density, per radian or per unit of surface.

        Args:
            theta: angles in radians of any shape, (..., 2) pairs, or (..., d) unit vectors.
            *values: the family's parameters, in order.
            **named: the remaining parameters, by name.

        Returns:
            log f(θ), of the shape that the arguments broadcast to.
        """
        return _logpdf(self, theta, *self._values(values, named))

    def pdf(self, theta: ArrayLike, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The density, per radian or per unit of surface.

        Args:
            theta: angles in radians of any shape, (..., 2) pairs, or (..., d) unit vectors.
            *values: the family's parameters, in order.
            **named: the remaining parameters, by name.

        Returns:
            f(θ), of the shape that the arguments broadcast to.
        """
        return jnp.exp(self.logpdf(theta, *values, **named))

    def log_bin(
        self, theta: ArrayLike, width: ArrayLike, /, *values: ArrayLike, **named: ArrayLike
    ) -> Array:
        """The log-likelihood of a rounded angle: the log of its bin's probability over its width.

        Args:
            theta: the centres of the bins, in radians.
            width: the width of the bins, in radians.
            *values: the family's parameters, in order.
            **named: the remaining parameters, by name.

        Returns:
            log((F(θ + width/2) − F(θ − width/2)) / width), where F is `cdf`.
        """
        return _log_bin(self, theta, width, *self._values(values, named))

    def cdf(self, theta: ArrayLike, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The distribution function: the probability of the arc from 0 to theta.

        Args:
            theta: angles in radians, of any shape.
            *values: the family's parameters, in order.
            **named: the remaining parameters, by name.

        Returns:
            F(θ), which lies in [0, 1] for θ in [0, 2π]. Each further turn adds 1.
        """
        return _on_mesh(self, arcs.cdf, theta, *self._values(values, named))

    def ppf(self, q: ArrayLike, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The quantile function, which inverts `cdf`.

        Args:
            q: probabilities in [0, 1], of any shape.
            *values: the family's parameters, in order.
            **named: the remaining parameters, by name.

        Returns:
            The angles θ in [0, 2π] with F(θ) = q.
        """
        return _on_mesh(self, arcs.ppf, q, *self._values(values, named))

    def sample(self, key: Array, /, *values: Any, **named: Any) -> Array:
        """Random draws. On the circle they are differentiable in the parameters.

        Off the circle, a family without a sampler of its own draws by Metropolis steps. Those have
        no gradients, and on a sphere are inexact for contours over ten times as long as wide.

        Args:
            key: a JAX random key.
            *values: the family's parameters in order, and optionally the shape of the sample.
            **named: the remaining parameters by name, and optionally `shape`. By default the sample
                has the shape that the parameters broadcast to.

        Returns:
            Angles in [0, 2π). Pairs and unit vectors have a further last axis.
        """
        shape = None if "shape" in self.parameters else named.pop("shape", None)
        if len(values) > len(self.parameters):
            values, shape = values[:-1], values[-1]
        arrays = as_floats(0.0, *self._values(values, named))
        shape = sample_shape(shape, *self._batch_shapes(arrays[1:]))
        return self._drawn(key, shape, *arrays[1:])

    def _drawn(self, key: Array, shape: tuple[int, ...], *values: Array) -> Array:
        dtype = as_floats(0.0, *values)[0].dtype
        return _draws(self, self._space.noise(key, shape, dtype), *values)

    def _expectation_at(self, term: Callable[[Array, Array], Array], *own: Array) -> Array:
        panels = self._mesh(*own)
        logs = jnp.where(panels.masses > 0, panels.logs, 0)
        return jnp.sum(panels.masses * term(panels.nodes, logs))

    def _expectation(
        self, term: Callable[[Array, Array], Array], values: tuple[ArrayLike, ...]
    ) -> Array:
        return self._each(partial(self._expectation_at, term), (), values)

    def moment(self, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The first trigonometric moment, E exp(iθ).

        Args:
            *values: the family's parameters, in order.
            **named: the remaining parameters, by name.

        Returns:
            A complex array. Its argument is the mean direction, and its modulus the mean resultant
                length.
        """
        self._require_circle("moment")
        return self._expectation(lambda theta, _: jnp.exp(1j * theta), self._values(values, named))

    def entropy(self, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The differential entropy, −E log f(θ).

        Args:
            *values: the family's parameters, in order.
            **named: the remaining parameters, by name.

        Returns:
            The entropy in nats, of the shape that the parameters broadcast to.
        """
        return self._expectation(lambda _, logs: -logs, self._values(values, named))

    @property
    def _kernels(self) -> tuple[Callable[..., Array], ...]:
        """What a module of `circjax.distributions` offers."""
        return self.logpdf, self.pdf, self.cdf, self.ppf, self.sample


@partial(jax.jit, static_argnums=0)
def _logpdf(family: Family, theta: ArrayLike, *values: ArrayLike) -> Array:
    def one(angle: Array, *own: Array) -> Array:
        return family._unnormalised(angle, *own) - family._log_total(*own)

    return family._each(one, as_floats(theta, *values)[:1], values)


@partial(jax.jit, static_argnums=0)
def _log_bin(family: Family, theta: ArrayLike, width: ArrayLike, *values: ArrayLike) -> Array:
    family._require_circle("log_bin")

    def one(angle: Array, step: Array, *own: Array) -> Array:
        return arcs.log_bin(family._unnormalised, own, angle, step) - family._log_total(*own)

    return family._each(one, as_floats(theta, width, *values)[:2], values)


@partial(jax.jit, static_argnums=(0, 1))
def _on_mesh(
    family: Family, kernel: Callable[..., Array], points: ArrayLike, *values: ArrayLike
) -> Array:
    family._require_circle(kernel.__name__)

    def one(point: Array, *own: Array) -> Array:
        return kernel(family._unnormalised, own, family._mesh(*own), point)

    return family._each(one, as_floats(points, *values)[:1], values)


@partial(jax.jit, static_argnums=0)
def _draws(family: Family, noise: Array, *values: Array) -> Array:
    def one(own_noise: Array, *own: Array) -> Array:
        return family._space.draw(family._unnormalised, own, family._anchor(own), own_noise)

    return family._each(one, (noise,), values, draws=True)


def _of_module(name: str) -> Family:
    return importlib.import_module(name).FAMILY


def _from_state(state: bytes) -> Family:
    import cloudpickle

    family = object.__new__(Family)
    vars(family).update(cloudpickle.loads(state))
    return family._current()


class Linear(NamedTuple):
    """A log-density as `coefficients(*parameters) @ statistics(points)`, which fits sooner."""

    statistics: Callable[[Array], Array]
    coefficients: Callable[..., Array]
    # From a batch of parameters, roughly what one row tells of each unbounded coordinate.
    information: Callable[..., list[Array | float]]


class ExponentialFamily(Family):
    """Its first parameter places it, and the others are natural ones. Its draws are exact.

    `draw` takes a key, a shape and parameters that broadcast to it.
    """

    def __init__(
        self,
        name: str,
        logpdf: Callable[..., Array],
        parameters: Mapping[str, object],
        space: str,
        *,
        dims: tuple[int, ...],
        draw: Callable[..., Array],
        title: str,
        linear: Linear | None = None,
    ) -> None:
        super().__init__(name, logpdf, parameters, True, space, title=title, check=False)
        self._dims, self._draw, self.linear = dims, draw, linear

    @partial(jax.jit, static_argnums=(0, 2))
    def _drawn(self, key: Array, shape: tuple[int, ...], *values: Array) -> Array:
        batches = [(v, d.ndim) for v, d in zip(values, self.parameters.values(), strict=True)]
        if len(sizes := {n for v, rank in batches for n in v.shape[v.ndim - rank :]}) > 1:
            raise ValueError(f"the parameters of {self.name} differ in dimension: {sorted(sizes)}")

        def draw(key: Array, *given: Array) -> Array:
            inside, own = self._checked([varying_with(v, key, *given) for v in given])
            return nan_unless(inside[..., None], self._draw(key, shape, *own))

        return over_batch(draw, shape, *batches)(key, *values)

    def _expectation_at(self, term: Callable[[Array, Array], Array], *own: Array) -> Array:
        """Only the entropy is asked for off the circle, and its term is linear in log f."""
        place, *natural = own
        x = self._anchor(own)
        # The slope along the natural parameters is log f less its mean, at any point.
        log, slope = jax.jvp(partial(self._formula, x, place), natural, natural)
        return term(x, log - slope)


class FramedFamily(ExponentialFamily):
    """One about a frame.

    `idle_turns` takes the other parameters, NaN where free, and counts the ways to turn the frame
    that then change nothing.
    """

    def __init__(self, name: str, *parts: Any, idle_turns: Callable[..., int], **more: Any) -> None:
        super().__init__(name, *parts, title=name.title(), **more)
        self.idle_turns = idle_turns


class TunedFamily(Family):
    """A family whose own kernels, which broadcast and check their domains, replace derived ones."""

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, object],
        title: str,
        space: str = "circle",
        **kernels: Callable[..., Array],
    ) -> None:
        super().__init__(name, kernels["logpdf"], parameters, True, space, title=title, check=False)
        vars(self).update(kernels)

    def _current(self) -> Family:
        return self

    def _expectation(
        self, term: Callable[[Array, Array], Array], values: tuple[ArrayLike, ...]
    ) -> Array:
        axes = [("()", "(d)")[domain.vector or domain.ndim] for domain in self.parameters.values()]
        one = partial(self._expectation_at, term)
        arrays = [jnp.asarray(value) * 1.0 for value in values]
        return jnp.vectorize(one, signature=f"{','.join(axes)}->()")(*arrays) if arrays else one()

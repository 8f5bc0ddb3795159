"""A family of distributions on the circle: one log-density, and all that follows from it."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from circjax._shared.angles import wrap
from circjax._shared.arrays import as_floats, enable_x64, nan_unless
from circjax._shared.errors import DataError
from circjax._shared.traces import trace_digest, traced
from circjax.distributions import _quadrature
from circjax.distributions._checks import check_arguments, check_density
from circjax.distributions._common import sample_shape
from circjax.distributions._domains import as_domain, contains


class Family:
    """A family of distributions on the circle, defined by its log-density.

    Its methods are JAX kernels: they broadcast, work under `jit`, `vmap` and `grad`, and give NaN
    for a parameter outside its domain. They take the parameters in order or by name. Pass the
    family to `fit_family`, `fit_mixture`, `compare`, `bayes.family` or `bayes.components`.

    Args:
        name: what results and saved files call it.
        logpdf: JAX code for the log-density per radian, as logpdf(theta, *parameters).
        parameters: each parameter's name and domain: "angle", "positive", "real" or (low, high). An
            angle that stays the same when the data is rotated is a "phase". `low` or `high` may be
            a function that takes a dict of the other parameters.
        normalised: False if the log-density leaves out its normalising constant, which is then
            found by numerical integration.
        title: its name in a sentence; by default `name`.
        check: try the log-density at a few parameter values, and raise `DataError` if it gives NaN
            or does not integrate as it should.

    Examples:
        >>> import jax.numpy as jnp
        >>> tilted = Family("tilted", lambda t, a: a * jnp.sin(t), {"a": "real"}, normalised=False)
        >>> round(float(tilted.cdf(jnp.pi, 1.0)), 4)
        0.7805
    """

    def __init__(
        self,
        name: str,
        logpdf: Callable[..., Any],
        parameters: Mapping[str, Any],
        normalised: bool = True,
        *,
        title: str | None = None,
        check: bool = True,
    ) -> None:
        if not (isinstance(name, str) and name.strip() and isinstance(parameters, Mapping)):
            raise DataError("a Family takes a name, a log-density and a dict of its parameters")
        self.name, self.title, self.normalised = name, title or name, normalised
        self.parameters = {key: as_domain(key, given) for key, given in parameters.items()}
        self._formula = logpdf
        if check:
            check_arguments(name, logpdf, self.parameters)
            check_density(name, self._unnormalised, self._mesh, self.parameters, normalised)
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
            version = trace_digest(traced(formula, *np.ones(1 + len(self.parameters))))
        if version not in self._versions:
            self._versions[version] = object.__new__(Family) if self._versions else self
            vars(self._versions[version]).update(vars(self))
        return self._versions[version]

    def __repr__(self) -> str:
        return f"<Family {self.name}({', '.join(self.parameters)})>"

    def __reduce__(self) -> tuple[Any, ...]:
        home = getattr(self._formula, "__module__", None) or ""
        if home.startswith("circjax.") and getattr(sys.modules[home], "FAMILY", None) is self:
            return _of_module, (home,)
        # Pickle itself refuses a lambda or a local function.
        import cloudpickle

        return _from_state, (cloudpickle.dumps(vars(self) | {"_versions": {}}),)

    def _values(self, given: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
        rest = list(self.parameters)[len(given) :]
        if len(given) > len(self.parameters) or set(rest) != set(named):
            raise TypeError(f"{self.name} takes the parameters ({', '.join(self.parameters)})")
        return *given, *(named[name] for name in rest)

    def _unnormalised(self, theta: Array, *values: Array) -> Array:
        """The formula at any angles, for one value of each parameter."""
        logs = jax.vmap(lambda one: self._formula(one, *values))(wrap(theta).ravel())
        return logs.astype(theta.dtype).reshape(theta.shape)

    def _mesh(self, *values: Array) -> _quadrature.Mesh:
        pairs = zip(values, self.parameters.values(), strict=True)
        anchors = [jnp.ravel(value)[0] for value, domain in pairs if domain.direction]
        zero = jnp.zeros((), jnp.result_type(float, *map(jnp.real, values)))
        return _quadrature.mesh(self._unnormalised, values, zero + sum(anchors[:1]))

    def _log_total(self, *values: Array) -> Any:
        return 0 if self.normalised else self._mesh(*values).log_total

    def _each(self, function: Callable[..., Any], points: tuple[Any, ...], values: Any) -> Any:
        """A function of single points and parameters, over all that they broadcast to."""

        def checked(*arguments: Array) -> Any:
            own = dict(zip(self.parameters, arguments[len(points) :], strict=True))
            return nan_unless(contains(self.parameters, own), function(*arguments))

        return jnp.vectorize(checked)(*as_floats(*points, *values))

    def logpdf(self, theta: ArrayLike, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The log-density per radian.

        Args:
            theta: angles in radians, of any shape.
            *values: the family's parameters, in order.
            **named: the remaining parameters, by name.

        Returns:
            log f(θ), of the shape that the arguments broadcast to.
        """
        return _logpdf(self, theta, *self._values(values, named))

    def pdf(self, theta: ArrayLike, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The density per radian.

        Args:
            theta: angles in radians, of any shape.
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
        return _on_mesh(self, _quadrature.cdf, theta, *self._values(values, named))

    def ppf(self, q: ArrayLike, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The quantile function, which inverts `cdf`.

        Args:
            q: probabilities in [0, 1], of any shape.
            *values: the family's parameters, in order.
            **named: the remaining parameters, by name.

        Returns:
            The angles θ in [0, 2π] with F(θ) = q.
        """
        return _on_mesh(self, _quadrature.ppf, q, *self._values(values, named))

    def sample(self, key: Array, /, *values: Any, **named: Any) -> Array:
        """Random draws, which are differentiable in the parameters.

        Args:
            key: a JAX random key.
            *values: the family's parameters in order, and optionally the shape of the sample.
            **named: the remaining parameters by name, and optionally `shape`. By default the sample
                has the shape that the parameters broadcast to.

        Returns:
            Angles in [0, 2π).
        """
        shape = None if "shape" in self.parameters else named.pop("shape", None)
        if len(values) > len(self.parameters):
            values, shape = values[:-1], values[-1]
        return self._draw(key, self._values(values, named), shape)

    def _draw(self, key: Array, values: tuple[Any, ...], shape: Any) -> Array:
        zero, *arrays = as_floats(0.0, *values)
        u = jax.random.uniform(key, sample_shape(shape, *(v.shape for v in arrays)), zero.dtype)
        return wrap(self.ppf(u, *arrays))

    def _expectation(self, term: Callable[[Array, Array], Array], values: tuple[Any, ...]) -> Array:
        def one(*own: Array) -> Array:
            panels = self._mesh(*own)
            logs = jnp.where(panels.masses > 0, panels.logs, 0)
            return jnp.sum(panels.masses * term(panels.nodes, logs))

        return self._each(one, (), values)

    def moment(self, /, *values: ArrayLike, **named: ArrayLike) -> Array:
        """The first trigonometric moment, E exp(iθ).

        Args:
            *values: the family's parameters, in order.
            **named: the remaining parameters, by name.

        Returns:
            A complex array. Its argument is the mean direction, and its modulus the mean resultant
                length.
        """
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

    return family._each(one, (theta,), values)


@partial(jax.jit, static_argnums=0)
def _log_bin(family: Family, theta: ArrayLike, width: ArrayLike, *values: ArrayLike) -> Array:
    def one(angle: Array, step: Array, *own: Array) -> Array:
        return _quadrature.log_bin(family._unnormalised, own, angle, step) - family._log_total(*own)

    return family._each(one, (theta, width), values)


@partial(jax.jit, static_argnums=(0, 1))
def _on_mesh(family: Family, kernel: Any, points: ArrayLike, *values: ArrayLike) -> Array:
    def one(point: Array, *own: Array) -> Array:
        return kernel(family._unnormalised, own, family._mesh(*own), point)

    return family._each(one, (points,), values)


def _of_module(name: str) -> Family:
    return importlib.import_module(name).FAMILY


def _from_state(state: bytes) -> Family:
    import cloudpickle

    family = object.__new__(Family)
    vars(family).update(cloudpickle.loads(state))
    return family._current()


class TunedFamily(Family):
    """A family whose own kernels, which broadcast and check their domains, replace derived ones."""

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, Any],
        title: str,
        *,
        logpdf: Callable[..., Array],
        log_bin: Callable[..., Array],
        cdf: Callable[..., Array],
        ppf: Callable[..., Array],
        sample: Callable[..., Array],
    ) -> None:
        super().__init__(name, logpdf, parameters, title=title, check=False)
        vars(self).update(logpdf=logpdf, log_bin=log_bin, cdf=cdf, ppf=ppf, sample=sample)

    def _current(self) -> Family:
        return self

    def _each(self, function: Callable[..., Any], points: tuple[Any, ...], values: Any) -> Any:
        axes = ",".join("(k)" if domain.vector else "()" for domain in self.parameters.values())
        arrays = [jnp.asarray(value) * 1.0 for value in values]
        return jnp.vectorize(function, signature=f"{axes}->()")(*arrays) if arrays else function()

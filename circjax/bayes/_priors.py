"""The priors of the three models, checked when they are made."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpyro.distributions import Distribution, LogNormal

from circjax._shared.errors import DataError
from circjax.bayes import distributions


def _check_fields(prior: Any, laws: tuple[str, ...], least: dict[str, float]) -> None:
    """JAX rebuilds a prior around tracers and placeholders, so only plain values are judged."""
    for name, value in prior._asdict().items():
        field = f"{type(prior).__name__}'s {name}"
        plain = isinstance(value, float) or type(value) is int
        if name in laws:
            if value is not None and not isinstance(value, Distribution):
                example = "bayes.distributions.VonMises(0.0, 2.0)"
                example = example if name in ("loc", "alpha") else "LogNormal(log(5), 0.5)"
                raise DataError(
                    f"{field} must be a NumPyro distribution, such as {example}, not {value!r}"
                )
        elif isinstance(value, Distribution | str):
            raise DataError(f"{field} must be a number, not a {type(value).__name__}")
        elif plain and not (math.isfinite(value) and value >= least.get(name, -math.inf)):
            sign = "" if name not in least else " and positive" if least[name] else " and >= 0"
            raise DataError(f"{field} must be finite{sign}, not {value}")


def checked_prior(prior: Any, kind: Any) -> Any:
    """A `prior=` option of the class `kind`, or that class's default."""
    if prior is not None and not isinstance(prior, kind):
        raise DataError(f"the prior must be a bayes.{kind.__name__}, not {type(prior).__name__}")
    return kind() if prior is None else prior


class _MixtureFields(NamedTuple):
    weights: float = 1.0
    loc: Distribution | None = None
    kappa: Distribution | None = None


class MixturePrior(_MixtureFields):
    """Dirichlet(`weights`) weights, and a NumPyro distribution for each mean and each kappa.

    By default means are uniform, and kappa ~ LogNormal(log(5 (d - 1)), 1.5) in d dimensions.
    """

    def __init__(self, *_: Any, **__: Any) -> None:
        _check_fields(self, ("loc", "kappa"), {"weights": math.ulp(0)})

    def _filled(self, dim: int | None = None) -> "MixturePrior":
        uniform = (
            distributions.CircularUniform()
            if dim is None
            else distributions.VonMisesFisher(np.eye(1, dim)[0], 0.0)
        )
        kappa = LogNormal(math.log(5 * ((dim or 2) - 1)), 1.5)
        return MixturePrior(
            self.weights,
            uniform if self.loc is None else self.loc,
            kappa if self.kappa is None else self.kappa,
        )


class _NNTSFields(NamedTuple):
    concentration: float = 0.0


class NNTSPrior(_NNTSFields):
    """The coefficients, with c_0 real, are von Mises-Fisher about those of the uniform density.

    The default `concentration` of 0 makes them uniform on their sphere; more favours flatness.
    """

    def __init__(self, *_: Any, **__: Any) -> None:
        _check_fields(self, (), {"concentration": 0})


class _LFRMFields(NamedTuple):
    alpha: Distribution | None = None
    kappa: Distribution | None = None
    nu: Distribution | None = None
    x_loc: float = 0.0
    x_kappa: float = 0.0


class LFRMPrior(_LFRMFields):
    """By default alpha is uniform, and kappa and nu are LogNormal(log 10, 2).

    The true directions are von Mises(`x_loc`, `x_kappa`), and uniform by default.
    """

    def __init__(self, *_: Any, **__: Any) -> None:
        _check_fields(self, ("alpha", "kappa", "nu"), {"x_kappa": 0})

"""Parametric bootstraps, as one-cell studies whose truth is a fitted model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax import estimators
from circjax._compute import in_float64, seed_key, whole_number
from circjax._errors import DataError
from circjax._results import plain, table
from circjax.analysis import _binning
from circjax.analysis._circle_mixture import MixtureFit
from circjax.analysis._lfrm import LFRMFit
from circjax.analysis._mixture import fit_mixture
from circjax.analysis._model import CircularFit, Fit
from circjax.analysis._sample import Data, Resolution, as_sample
from circjax.analysis._significance import Significance
from circjax.analysis._sphere_mixture import SphereMixtureFit
from circjax.distributions import vmf_mixture, von_mises
from circjax.estimators import _em
from circjax.estimators._lfrm_solver import solve
from circjax.estimators._rows import Rows, rows_of_angles
from circjax.stats import _edf
from circjax.stats._summaries import centre, wrap
from circjax.study._batch import Cell
from circjax.study._engine import Scale, run
from circjax.study._ready import as_angles, mixture_fits
from circjax.study._result import Study

_ANGLES = ("loc", "locs", "alpha")
# Finer bins than this are simulated as exact angles.
_FINE = math.radians(0.9)
Refit = Callable[[Array], dict[str, Any]]


@dataclass(frozen=True, repr=False)
class Bootstrap(Study):
    """A study whose `truth` is the fit: `sd` is the standard error, and `bias` the bias."""

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Percentile intervals. An angle's runs clockwise from its first end."""
        if not 0 < level < 1:
            raise DataError(f"the level must lie between 0 and 1, not {level}")
        found, tails = {}, [(1 - level) / 2, (1 + level) / 2]
        for row, draws in zip(self.figures[0], (self.draws or [{}])[0].values(), strict=True):
            if math.isnan(row["resultant"]):
                low, high = np.nanquantile(draws, tails)
            else:
                low, high = wrap(row["truth"] + np.nanquantile(centre(draws - row["truth"]), tails))
            found[row["quantity"]] = float(low), float(high)
        return found

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain({"intervals": self.intervals()})

    def __str__(self) -> str:
        rows = [
            (row["quantity"], *(f"{v:.4g}" for v in (row["truth"], row["bias"], row["sd"], *ends)))
            for row, ends in zip(self.figures[0], self.intervals().values(), strict=True)
        ]
        header = "quantity", "estimate", "bias", "std. error", "2.5%", "97.5%"
        return f"{self._headline()}\n\n{table(header, rows)}\n\nAngles are in radians."


def _width(fit: CircularFit) -> float:
    return fit.resolution * (fit.resolution > _FINE)


def _resampler(fit: CircularFit, n: int) -> Callable[[Array], tuple[Array, Array]]:
    """key -> (angles, counts) of n rows from the fit, rounded as its data was."""
    if not _width(fit):
        arguments = fit._arguments(fit.parameters)
        return lambda key: (
            fit._distribution.sample(key, *map(jnp.asarray, arguments), n),
            jnp.ones(n),
        )
    edges = _edf.bin_counts(fit._sample.angles, fit._sample.weights, fit.resolution)[0]
    chances = np.maximum(np.diff(fit.cdf(edges)), 0)
    angles = (edges[1:] + edges[:-1]) / 2
    return lambda key: (
        jnp.asarray(angles),
        jax.random.multinomial(key, n, jnp.asarray(chances / chances.sum())),
    )


def _mixture_rows(fit: MixtureFit, angles: Any, counts: Any) -> Rows:
    return rows_of_angles(
        angles, counts, _width(fit), _binning.node_count(_width(fit), fit.max_concentration)
    )


def _refit_mixture(fit: MixtureFit | SphereMixtureFit, key: Array, rows: Rows) -> dict[str, Any]:
    """EM from the fit itself, so that the components keep their labels."""
    start = _em.Mixture(*map(jnp.asarray, (fit.weights, fit.means, fit.kappas)))
    fixed = start.kappas * (1 if fit._free_kappas == 0 else jnp.nan)
    rules = _em.Rules(
        jnp.int32(fit.size),
        jnp.asarray(fit.max_concentration),
        jnp.array(fit._free_kappas == 1),
        fixed,
    )
    state = _em.run(key, rows, start, rules, 5000, "soft")
    found = state.best._asdict() | {"locs": as_angles(state.best.means)}
    return {name: found[name] for name in fit.parameters} | {"converged": _em.succeeded(state)}


def _circle_refit(fit: CircularFit, n: int) -> Refit:
    resample = _resampler(fit, n)

    def refit(key: Array) -> dict[str, Any]:
        angles, counts = resample(key)
        if isinstance(fit, MixtureFit):
            return _refit_mixture(fit, key, _mixture_rows(fit, angles, counts))
        size = {} if fit.size is None else {"order": fit.size}
        found = getattr(estimators, fit.family).fit(
            angles, **size, weights=counts, resolution=_width(fit)
        )
        return _real({name: getattr(found, name) for name in (*fit.parameters, "converged")})

    return refit


def _sphere_refit(fit: SphereMixtureFit, n: int) -> Refit:
    def refit(key: Array) -> dict[str, Any]:
        x = vmf_mixture.sample(key, fit.weights, fit.means, fit.kappas, n)
        return _refit_mixture(fit, key, Rows(x, jnp.ones(n), jnp.zeros(1)))

    return refit


def _lfrm_refit(fit: LFRMFit) -> Refit:
    def refit(key: Array) -> dict[str, Any]:
        sides = zip(
            jax.random.split(key), fit._sums.rows, (0, fit.alpha), (fit.kappa, fit.nu), strict=True
        )
        x, y = (
            jnp.where(
                np.arange(count.max()) < count[:, None],
                von_mises.sample(
                    k, fit.directions[:, None] + turn, kappa, (len(count), int(count.max()))
                ),
                jnp.nan,
            )
            for k, count, turn, kappa in sides
        )
        sums = estimators.lfrm._group_sums(x, y)
        found = estimators.lfrm._estimate(
            sums, solve(sums, None, None if fit.ratio is None else jnp.asarray(float(fit.ratio)))
        )
        return {name: getattr(found, name) for name in ("alpha", "kappa", "nu", "converged")}

    return refit


def _real(values: dict[str, Any]) -> dict[str, Any]:
    c = values.get("coefficients")
    rest = {name: value for name, value in values.items() if name != "coefficients"}
    return rest if c is None else {"real": c.real, "imag": c.imag} | rest


def _unchanged(found: Any, cell: Cell) -> Any:
    return found


def _effective(fit: Fit, independent: bool) -> int:
    time = (
        fit.dependence.autocorrelation_time
        if isinstance(fit, CircularFit) and not independent
        else 1
    )
    return max(round(fit.n / time), 2)


def bootstrap(
    fit: Fit | LFRMFit,
    replicates: int = 1000,
    seed: int = 0,
    *,
    independent: bool = False,
    **scale: Unpack[Scale],
) -> Bootstrap:
    """Simulate from any fitted model and refit, with the rounding and grouping of its data.

    On the circle, a serially dependent record is simulated as its effective number of independent
    rows, unless `independent`. The LFRM's errors are simulated as independent.
    """
    if isinstance(fit, LFRMFit):
        n, truths, refit = (
            fit.n_x,
            {"alpha": fit.alpha, "kappa": fit.kappa, "nu": fit.nu},
            _lfrm_refit(fit),
        )
    elif isinstance(fit, CircularFit | SphereMixtureFit) and fit.parameter_count:
        n, truths = _effective(fit, independent), _real(fit.parameters)
        refit = _circle_refit(fit, n) if isinstance(fit, CircularFit) else _sphere_refit(fit, n)
    else:
        raise DataError("the bootstrap needs a fitted model that has parameters")
    study = run(
        lambda key, _: refit(key),
        _unchanged,
        [{"n": n}],
        replicates,
        seed,
        truth=lambda _: truths,
        angles=[name for name in truths if name in _ANGLES],
        name=f"bootstrap of {n:,} rows",
        keep=True,
        **scale,
    )
    return Bootstrap(**vars(study))


def likelihood_ratio_test(
    data: Data,
    components: int,
    replicates: int = 199,
    seed: int = 0,
    *,
    resolution: Resolution = "auto",
    max_concentration: float | None = None,
    independent: bool = False,
    **scale: Unpack[Scale],
) -> Significance:
    """Test a mixture of `components` against one more, by simulating from the smaller.

    The data and the replicates are fitted by the same EM, so the test keeps its level even where
    that EM misses an optimum. Serial dependence is allowed for as in `bootstrap`.
    """
    sample, size = (
        as_sample(data, None, resolution, independent),
        whole_number(components, "components"),
    )
    null = fit_mixture(sample, size, max_concentration=max_concentration, seed=seed)
    n = _effective(null, independent)
    if n < 3 * size + 2:
        raise DataError(f"{n} effective rows cannot carry {size + 1} components")

    def ratio(key: Array, angles: Any, counts: Any) -> dict[str, Any]:
        # The guard of exact angles depends on the sample, so each replicate sets its own.
        bound = jnp.asarray(null.max_concentration) if _width(null) or max_concentration else None
        fits = mixture_fits(key, _mixture_rows(null, angles, counts), size + 1, bound)
        return {
            "ratio": 2 * (fits.loglik[-1] - fits.loglik[-2]),
            "converged": _em.succeeded(fits)[-2:],
        }

    resample = _resampler(null, n)
    observed = in_float64(
        lambda: jax.device_get(jax.jit(ratio)(seed_key(seed), sample.angles, sample.weights))
    )()
    study = run(
        lambda key, _: ratio(key, *resample(jax.random.fold_in(key, 1))),
        _unchanged,
        [{"n": n}],
        replicates,
        seed,
        name="likelihood-ratio test",
        keep=True,
        **scale,
    )
    draws, statistic = (study.draws or [{}])[0]["ratio"], float(observed["ratio"])
    # A failed replicate might have been extreme, so it counts against significance.
    p = (1 + np.sum(~(draws < statistic * n / sample.n - 1e-6))) / (1 + replicates)
    notes = [str(sample.dependence)] * (n < sample.n)
    notes += [f"{study.failed} replicates did not converge, and count as extreme."] * bool(
        study.failed
    )
    notes += ["The fit to the data did not converge."] * (not observed["converged"].all())
    hypothesis = f"{size} against {size + 1} components"
    return Significance(
        "Bootstrap likelihood-ratio test",
        hypothesis,
        statistic,
        float(p),
        f"{replicates} simulations",
        tuple(notes),
    )

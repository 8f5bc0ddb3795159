"""Ready studies of the mixture, NNTS and kappa estimators, on exact, independent angles."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax import estimators, special
from circjax._shared.angles import TWO_PI, centre
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax._shared.philox import quick_key
from circjax._shared.trig import versine
from circjax.distributions import nnts, von_mises, von_mises_mixture
from circjax.estimators.internal import Rows, em, em_search, rows_of_angles
from circjax.special.internal import slope
from circjax.stats import goodness
from circjax.stats.phase import minimum_phase
from circjax.study._batch import Cell, Interval
from circjax.study._engine import Scale, run
from circjax.study._result import Study
from circjax.study._settings import Z_95, checked_kappas, checked_rows

_WEIGHTS, _LOCS, _KAPPAS = (0.6, 0.4), (math.pi / 4, 5 * math.pi / 4), (8.0, 4.0)


def mixture_fits(key: Array, rows: Rows, largest: int, bound: Any = None) -> em.State:
    """Fits of 1 to `largest` components, stacked."""

    def rules_at(size: Array) -> em.Rules:
        limit = em_search.guard(rows, size) if bound is None else bound
        return em.Rules(
            size, limit, jnp.array(False), jnp.full(largest, jnp.nan, rows.weights.dtype)
        )

    return em_search.path(
        quick_key(key), rows, rules_at, np.arange(1, largest + 1), 6, 5000, "soft"
    )[0]


def as_angles(means: Array) -> Array:
    return jnp.arctan2(means[..., 1], means[..., 0])


def _mixture_cell(weights: Any, locs: Any, kappas: Any) -> dict[str, Any]:
    cell = {
        "weights": np.ravel(weights) * 1.0,
        "locs": np.ravel(locs) * 1.0,
        "kappas": np.array(checked_kappas(kappas, "kappas")),
    }
    if len({len(values) for values in cell.values()}) > 1:
        raise DataError("weights, locs and kappas must have one value for each component")
    if not (
        np.all(cell["weights"] > 0)
        and abs(cell["weights"].sum() - 1) < 1e-3
        and np.isfinite(cell["locs"]).all()
    ):
        raise DataError("the weights must be positive and sum to 1, and the locs finite")
    return cell


def _simulate_mixture(key: Array, cell: Cell) -> tuple[Array, Array]:
    data, starts = jax.random.split(key)
    return starts, von_mises_mixture.sample(
        data, cell["weights"], cell["locs"], cell["kappas"], cell["n"]
    )


def _recover_mixture(data: tuple[Array, Array], cell: Cell) -> dict[str, Any]:
    (key, theta), size = data, len(cell["weights"])
    state = jax.tree.map(
        lambda v: v[-1], mixture_fits(key, rows_of_angles(theta, jnp.ones_like(theta)), size)
    )
    weights, locs, kappas = state.best.weights, as_angles(state.best.means), state.best.kappas
    # Labels are arbitrary, so take the order that lies nearest the truth.
    orders = np.array(list(itertools.permutations(range(size))))
    apart = cell["kappas"] * versine(centre(locs[orders] - cell["locs"]))
    apart += jnp.log((1 + kappas[orders]) / (1 + cell["kappas"])) ** 2 / 4
    order = jnp.asarray(orders)[jnp.argmin(apart @ cell["weights"])]
    return {
        "weights": weights[order],
        "locs": locs[order],
        "kappas": kappas[order],
        "converged": em.succeeded(state),
    }


def mixture_recovery(
    weights: Sequence[float] = _WEIGHTS,
    locs: Sequence[float] = _LOCS,
    kappas: Sequence[float] = _KAPPAS,
    sizes: Sequence[int] = (100, 400),
    replicates: int = 500,
    seed: int = 0,
    **scale: Unpack[Scale],
) -> Study:
    """The bias and RMSE of EM's estimates for a known mixture of up to 7 components."""
    cell = _mixture_cell(weights, locs, kappas)
    size = whole_number(len(cell["weights"]), "the number of components", 1, 7)
    grid = [{"n": n} | cell for n in checked_rows(sizes, 3 * size)]
    return run(
        _simulate_mixture,
        _recover_mixture,
        grid,
        replicates,
        seed,
        angles=["locs"],
        name="mixture recovery",
        **scale,
    )


def _select(data: tuple[Array, Array], cell: Cell) -> dict[str, Any]:
    (key, theta), n = data, cell["n"]
    fits = mixture_fits(key, rows_of_angles(theta, jnp.ones_like(theta)), cell["largest"])
    parameters, grid = 3 * np.arange(1, cell["largest"] + 1) - 1, jnp.linspace(0, TWO_PI, 257)

    def r_squared(fit: em.Mixture) -> Array:
        table = von_mises_mixture.cdf(grid, fit.weights, as_angles(fit.means), fit.kappas)
        return goodness.r_squared(jnp.ones_like(theta), jnp.interp(jnp.sort(theta), grid, table))

    r2 = jax.lax.map(r_squared, fits.best)
    chosen = {
        "aic": jnp.argmin(2 * parameters - 2 * fits.loglik),
        "bic": jnp.argmin(math.log(n) * parameters - 2 * fits.loglik),
        "r2": jnp.argmax(r2),
        "r2_elbow": jnp.argmax(r2 >= r2.max() - 1e-3),
    }
    found = {f"{name}_correct": index + 1 == len(cell["weights"]) for name, index in chosen.items()}
    found |= {f"{name}_size": index + 1 for name, index in chosen.items()}
    return found | {"converged": em.succeeded(fits)}


def model_selection(
    weights: Sequence[float] = _WEIGHTS,
    locs: Sequence[float] = _LOCS,
    kappas: Sequence[float] = _KAPPAS,
    sizes: Sequence[int] = (100, 400),
    replicates: int = 200,
    seed: int = 0,
    *,
    largest: int | None = None,
    **scale: Unpack[Scale],
) -> Study:
    """How often each criterion chooses the true size, among 1 to `largest` (the truth plus 2).

    "r2" takes the highest R². "r2_elbow" takes the smallest size within 0.001 of it, which stands
    in for the papers' choice by eye.
    """
    cell = _mixture_cell(weights, locs, kappas)
    size = len(cell["weights"])
    largest = size + 2 if largest is None else whole_number(largest, "the largest size", size, 32)
    grid = [{"n": n, "largest": largest} | cell for n in checked_rows(sizes, 3 * largest)]
    truths = {f"{name}_size": size for name in ("aic", "bic", "r2", "r2_elbow")}
    return run(
        _simulate_mixture,
        _select,
        grid,
        replicates,
        seed,
        truth=lambda _: truths,
        name="model selection",
        **scale,
    )


def _simulate_nnts(key: Array, cell: Cell) -> Array:
    return nnts.sample(key, cell["real"] + 1j * cell["imag"], cell["n"])


def _recover_nnts(theta: Array, cell: Cell) -> dict[str, Any]:
    fit, grid = estimators.nnts.fit(theta, len(cell["real"]) - 1), jnp.arange(360) * TWO_PI / 360
    error = nnts.pdf(grid, fit.coefficients) - nnts.pdf(grid, cell["real"] + 1j * cell["imag"])
    found = {"real": fit.coefficients.real, "imag": fit.coefficients.imag}
    return found | {"total_variation": math.pi * jnp.abs(error).mean(), "converged": fit.converged}


def nnts_recovery(
    coefficients: Sequence[complex] = (1, 0.4 + 0.3j, -0.35j),
    sizes: Sequence[int] = (100, 400),
    replicates: int = 500,
    seed: int = 0,
    **scale: Unpack[Scale],
) -> Study:
    """The errors of the NNTS coefficients, given at any scale, and of the fitted density."""
    c = np.ravel(coefficients).astype(complex)
    if len(c) < 2 or not np.isfinite(c).all() or not c.any():
        raise DataError("give 2 or more finite coefficients, not all 0")
    c = minimum_phase(c)
    grid = [{"n": n, "real": c.real, "imag": c.imag} for n in checked_rows(sizes, 2 * len(c))]
    return run(_simulate_nnts, _recover_nnts, grid, replicates, seed, name="NNTS recovery", **scale)


def _simulate_von_mises(key: Array, cell: Cell) -> Array:
    return von_mises.sample(key, 0.0, cell["kappa"], cell["n"])


def _estimate_kappas(theta: Array, cell: Cell) -> dict[str, Any]:
    kappa, n = estimators.von_mises.fit(theta).kappa, len(theta)
    r, reach = special.bessel_ratio(kappa), Z_95 / jnp.sqrt(n * slope(None, kappa))
    return {
        "exact": Interval(kappa, kappa - reach, kappa + reach),
        "fisher": special.inverse_bessel_ratio(r, method="fisher"),
        "banerjee": r * (2 - r * r) / (1 - r * r),
        "best_fisher": jnp.where(
            kappa < 2, jnp.maximum(kappa - 2 / (n * kappa), 0), kappa * ((n - 1) ** 3 / (n**3 + n))
        ),
    }


def kappa_estimators(
    kappas: Sequence[float] = (0.5, 2, 10),
    sizes: Sequence[int] = (10, 30, 100),
    replicates: int = 5000,
    seed: int = 0,
    **scale: Unpack[Scale],
) -> Study:
    """The exact maximum-likelihood kappa beside Fisher's and Banerjee's approximations to it, and
    Best and Fisher's small-sample correction of it."""
    grid = {"kappa": checked_kappas(kappas, "kappas"), "n": checked_rows(sizes, 2)}

    def truth(cell: Cell) -> Cell:
        return dict.fromkeys(("exact", "fisher", "banerjee", "best_fisher"), cell["kappa"])

    return run(
        _simulate_von_mises,
        _estimate_kappas,
        grid,
        replicates,
        seed,
        truth=truth,
        name="kappa estimators",
        **scale,
    )

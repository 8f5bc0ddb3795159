"""Ready studies of the von Mises mixture."""

from __future__ import annotations

import itertools
import math
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.angles import TWO_PI, Floats, centre, wrap
from circjax._shared.arrays import computed_once, total
from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError
from circjax._shared.trig import versine
from circjax.distributions import von_mises_mixture
from circjax.estimators.internal import circle_climber
from circjax.stats import goodness
from circjax.study import _fitted_sampler
from circjax.study._batch import Batched, Simulate
from circjax.study._checkpoint import Methods
from circjax.study._engine import Scale, run
from circjax.study._result import Study
from circjax.study._returns import Cell
from circjax.study._series import Recording, angles_and_counts, counted, drawn, width_of
from circjax.study._settings import checked_kappas, checked_rows

_WEIGHTS, _LOCS, _KAPPAS = (0.6, 0.4), (math.pi / 4, 5 * math.pi / 4), (8.0, 4.0)


class _Path(NamedTuple):
    """A replicate's fits of 1 component, of 2, and so on, on the first axis."""

    weights: Array
    locs: Array
    kappas: Array
    loglik: Array
    converged: Array


def _paths(theta: Array, cell: Cell) -> _Path:
    """The fits of every size to (replicates, n) angles."""
    (count, n), points, width = theta.shape, cell["points"], width_of(cell)
    angles, counts = jax.vmap(partial(angles_and_counts, cell=cell), out_axes=1)(theta)
    search = cell["largest"], cell["float32_search"], 0, circle_climber.effort_named(cell["effort"])
    bounds = jnp.full(count, 12 / width**2, theta.dtype) if points else None
    fits = circle_climber.fit_sizes(angles, counts, width, 6 if points else 1, bounds, *search)
    log_weights, locs, log_kappas = fits.points.transpose(0, 3, 2, 1)
    return _Path(
        jnp.exp(log_weights), locs, jnp.exp(log_kappas), fits.values.T * n, fits.converged.T
    )


Judge = Callable[[_Path, Any, Cell], dict[str, Array]]


def _estimate(data: Array | tuple[Array, Array], cell: Cell) -> dict[str, Array]:
    """Fit each size, and let the cell's judge say what the study wants to know of the fits."""
    judged = jax.vmap(lambda path, own: OrderedDict(cell["judge"](path, own, cell)))
    return judged(_paths(data[0] if isinstance(data, tuple) else data, cell), data)


@lru_cache(maxsize=1)
def _quantiles(locs: tuple[float, ...], kappas: tuple[float, ...]) -> Floats:
    return np.array([loc + _fitted_sampler.angles(k) for loc, k in zip(locs, kappas, strict=True)])


def _run(
    judge: Judge,
    grid: Sequence[Cell],
    series: Recording,
    replicates: int,
    seed: int,
    effort: str,
    simulate: Simulate | None = None,
    **options: Any,
) -> Study:
    circle_climber.effort_named(effort)
    law = [grid[0][name] for name in ("weights", "locs", "kappas")]
    grid = [{**cell, **series.conditions()} for cell in grid]
    more = series.prepared(von_mises_mixture.cdf, *law) | {"judge": judge, "effort": effort}
    more["quantiles"] = _quantiles(*map(tuple, law[1:]))

    def prepare(cell: Cell) -> Cell:
        quick = circle_climber.searches_in_float32(cell["n"], law[2])
        return {"largest": len(law[0]), **cell, **more, "float32_search": quick}

    return run(
        simulate or _simulate,
        Batched(_estimate),
        grid,
        replicates,
        seed,
        prepare=prepare,
        prng="philox",
        _methods=Methods(f"{effort} search 2", _simulate_of_version_1),
        **options,
    )


def _mixture_cell(
    weights: Sequence[float], locs: Sequence[float], kappas: Sequence[float]
) -> dict[str, Floats]:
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


def _simulate(key: Array, cell: Cell) -> Array:
    def independent(key: Array) -> Array:
        u = jax.random.uniform(key, (cell["n"],))
        count = -(-cell["n"] // 4)
        halves = jnp.arange(count + count % 2).reshape(2, -1)
        bits = [part[:count] for part in _fitted_sampler.random_bits(key, 0, halves)]
        edges = jnp.pad(jnp.cumsum(cell["weights"])[:-1], (1, 0)) / cell["weights"].sum()
        # Were u read only once, XLA would hash in the loop of look-ups, which does not vectorise.
        which = total((computed_once(u) >= edges[:, None]).astype(jnp.int32)) - 1
        return wrap(
            _fitted_sampler.from_bits(jnp.concatenate(bits)[: cell["n"]], cell["quantiles"], which)
        )

    return drawn(key, cell, independent)


def _simulate_of_version_1(key: Array, cell: Cell) -> Array:
    return von_mises_mixture.sample(
        jax.random.split(key)[0], cell["weights"], cell["locs"], cell["kappas"], cell["n"]
    )


def _recovered(path: _Path, theta: Array, cell: Cell) -> dict[str, Array]:
    (weights, locs, kappas, _, converged), size = (v[-1] for v in path), len(cell["weights"])
    # Labels are arbitrary, so take the order that lies nearest the truth.
    orders = np.array(list(itertools.permutations(range(size))))
    apart = cell["kappas"] * versine(centre(locs[orders] - cell["locs"]))
    apart += jnp.log((1 + kappas[orders]) / (1 + cell["kappas"])) ** 2 / 4
    order = jnp.asarray(orders)[jnp.argmin(apart @ cell["weights"])]
    return {
        "weights": weights[order],
        "locs": locs[order],
        "kappas": kappas[order],
        "converged": converged,
    }


def mixture_recovery(
    weights: Sequence[float] = _WEIGHTS,
    locs: Sequence[float] = _LOCS,
    kappas: Sequence[float] = _KAPPAS,
    sizes: Sequence[int] = (100, 400),
    replicates: int = 500,
    seed: int = 0,
    *,
    resolution: float = 0.0,
    autocorrelation_time: float = 1.0,
    effort: Literal["thorough", "quick"] = "quick",
    **scale: Unpack[Scale],
) -> Study:
    """Study the bias and RMSE of EM's estimates for a known von Mises mixture.

    The fitted components are matched to the true ones in the order that lies nearest the truth.

    Args:
        weights: the true weights of up to 7 components, which sum to 1.
        locs: their mean directions, in radians.
        kappas: their concentrations.
        sizes: the sample sizes to study.
        replicates: the number of simulated data sets for each combination of settings.
        seed: the random seed.
        resolution: round the simulated angles to this step, in radians; 0 leaves them exact.
        autocorrelation_time: above 1, simulate autocorrelated series in which this many rows carry
            the information of one independent row.
        effort: "thorough" searches as `fit_mixture` does. "quick" finds components that the data
            supports, but may miss the best place for a spare one.
        **scale: options of `run`: `dtype`, `chunk_size`, `memory_mb`, `devices`, `checkpoint`,
            `progress` and `precision`.

    Returns:
        A `Study` of the quantities `weights[0]`, `locs[0]`, `kappas[0]` and so on.
    """
    cell = _mixture_cell(weights, locs, kappas)
    size = whole_number(len(cell["weights"]), "the number of components", 1, 7)
    grid = [{"n": n} | cell for n in checked_rows(sizes, 3 * size)]
    return _run(
        _recovered,
        grid,
        Recording(resolution, autocorrelation_time),
        replicates,
        seed,
        effort,
        angles=["locs"],
        name="mixture recovery",
        **scale,
    )


def _by_criteria(fits: _Path, cell: Cell) -> dict[str, Array]:
    """The index of the fit that each information criterion chooses."""
    parameters = 3 * np.arange(1, cell["largest"] + 1) - 1
    penalties = {"aic": 2, "bic": math.log(cell["n"])}
    return {name: jnp.argmin(v * parameters - 2 * fits.loglik) for name, v in penalties.items()}


def _choice_grid(cell: Cell, sizes: Sequence[int], largest: int | None) -> list[Cell]:
    size = len(cell["weights"])
    largest = size + 2 if largest is None else whole_number(largest, "the largest size", size, 32)
    return [{"n": n, "largest": largest, **cell} for n in checked_rows(sizes, 3 * largest)]


def _selected(fits: _Path, theta: Array, cell: Cell) -> dict[str, Array]:
    theta, grid = jnp.sort(theta), jnp.linspace(0, TWO_PI, 257)

    def r_squared(fit: tuple[Array, ...]) -> Array:
        if points := cell["points"]:
            edges = von_mises_mixture.cdf((jnp.arange(points + 1) - 0.5) * width_of(cell), *fit)
            return goodness.r_squared(counted(theta, points), edges[1:] - edges[0])
        table = von_mises_mixture.cdf(grid, *fit)
        return goodness.r_squared(jnp.ones_like(theta), jnp.interp(theta, grid, table))

    r2 = jax.lax.map(r_squared, fits[:3])
    chosen = _by_criteria(fits, cell) | {
        "r2": jnp.argmax(r2),
        "r2_elbow": jnp.argmax(r2 >= r2.max() - 1e-3),
    }
    found = {f"{name}_correct": index + 1 == len(cell["weights"]) for name, index in chosen.items()}
    found |= {f"{name}_size": index + 1 for name, index in chosen.items()}
    return found | {"converged": fits.converged}


def model_selection(
    weights: Sequence[float] = _WEIGHTS,
    locs: Sequence[float] = _LOCS,
    kappas: Sequence[float] = _KAPPAS,
    sizes: Sequence[int] = (100, 400),
    replicates: int = 200,
    seed: int = 0,
    *,
    largest: int | None = None,
    resolution: float = 0.0,
    autocorrelation_time: float = 1.0,
    effort: Literal["thorough", "quick"] = "thorough",
    **scale: Unpack[Scale],
) -> Study:
    """Study how often each criterion chooses the true number of von Mises components.

    The criteria are "aic", "bic", "r2" and "r2_elbow". "r2" takes the highest R². "r2_elbow" takes
    the smallest mixture within 0.001 of that, which stands in for a choice by eye.

    Args:
        weights: the true weights of the components, which sum to 1.
        locs: their mean directions, in radians.
        kappas: their concentrations.
        sizes: the sample sizes to study.
        replicates: the number of simulated data sets for each combination of settings.
        seed: the random seed.
        largest: the largest number of components to fit; by default 2 more than the truth.
        resolution: round the simulated angles to this step, in radians; 0 leaves them exact.
        autocorrelation_time: above 1, simulate autocorrelated series in which this many rows carry
            the information of one independent row.
        effort: "thorough" searches as `fit_mixture` does. "quick" finds components that the data
            supports, but may miss the best place for a spare one.
        **scale: options of `run`: `dtype`, `chunk_size`, `memory_mb`, `devices`, `checkpoint`,
            `progress` and `precision`.

    Returns:
        A `Study` of two quantities for each criterion, such as `bic_correct`, whose mean is the
            share of right choices, and `bic_size`, the number chosen.
    """
    cell = _mixture_cell(weights, locs, kappas)
    truths = {f"{name}_size": len(cell["weights"]) for name in ("aic", "bic", "r2", "r2_elbow")}
    return _run(
        _selected,
        _choice_grid(cell, sizes, largest),
        Recording(resolution, autocorrelation_time),
        replicates,
        seed,
        effort,
        truth=lambda _: truths,
        name="model selection",
        **scale,
    )

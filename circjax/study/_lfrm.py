"""Moslim et al.'s bias study of the replicated LFRM."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from circjax._shared.compute import pad, whole_number
from circjax._shared.errors import DataError
from circjax._shared.results import Sections, Table, Values, lines, number
from circjax._shared.trig import cos_sin, versine
from circjax.estimators.internal import Sums, lfrm_estimate
from circjax.stats.runs import paper_group_count, run_lengths, sized_runs
from circjax.study import _fitted_sampler
from circjax.study._batch import as_array
from circjax.study._checkpoint import Methods
from circjax.study._engine import Scale, run
from circjax.study._result import Study, near_truth
from circjax.study._returns import Cell, Interval
from circjax.study._settings import Z_95, checked_kappas, checked_rows

_LAWS = "kappa", "nu", "x_kappa"
"""Of x's errors, of y's, and of X less its mean."""


def _draws(
    key: Array, cell: Cell, number: Array | int, places: Array, laws: Sequence[str]
) -> Sequence[Array]:
    """Four draws at each place in a stream, from that place's law: a table's rows, or angles."""
    if cell["sampler"] == "fitted":
        return _fitted_sampler.random_bits(key, number, places)
    from circjax.distributions.internal import centred_sample

    keys = jax.vmap(partial(jax.random.fold_in, jax.random.fold_in(key, number)))(places)
    kappas = jnp.stack([cell[law] for law in laws])
    return list(jax.vmap(lambda k, kappa: centred_sample(k, kappa, (4,)))(keys, kappas).T)


def _error(draw: Array, cell: Cell, law: str) -> Array:
    """exp(i delta) - 1."""
    if cell["sampler"] == "fitted":
        return _fitted_sampler.from_bits(draw, cell[law])
    return jax.lax.complex(-versine(draw), cos_sin(draw)[1])


def simulate(key: Array, cell: Cell) -> Sums:
    """The group sums of one data set. Rows are added as they are drawn, and never stored.

    Going through the groups in turn skips their padding, and leaves a batch on the last axis.
    """
    counts, per_row, turns = cell["counts"], cell["x_per"] == "row", cell["turns"]
    laws = _LAWS if per_row else _LAWS[:2]

    def group_sums(group: tuple[Array, Array, Array | None]) -> list[Array]:
        number, count, truth = group

        def add_four(block: Array, sums: list[Array]) -> list[Array]:
            places = 3 * block + np.arange(len(laws))
            for row, draws in enumerate(_draws(key, cell, number, places, laws)):
                errors = [_error(draw, cell, law) for draw, law in zip(draws, laws, strict=True)]
                if per_row:
                    errors = [error + errors[2] * (1 + error) for error in errors[:2]]
                used = 4 * block + row < count
                sums = [s + jnp.where(used, e, 0) for s, e in zip(sums, errors, strict=True)]
            return sums

        sums = jax.lax.fori_loop(0, (count + 3) // 4, add_four, list(jnp.zeros_like(turns)))
        # An empty group reads one row of the table, and so leaves the others in the cache.
        true = 1 if truth is None else 1 + _error(truth * (count > 0), cell, "x_kappa")
        return [(count + s) * true * turn for s, turn in zip(sums, turns, strict=True)]

    places, truths = jnp.arange(len(counts) // 4), None
    if not per_row:
        truths = jnp.stack(_draws(key, cell, 0, places, _LAWS[2:] * len(places)), axis=1).ravel()
    numbers = jnp.arange(1, len(counts) + 1, dtype=jnp.uint32)
    x, y = jax.lax.map(group_sums, (numbers, counts, truths))
    rows = jnp.broadcast_to(counts.astype(x.real.dtype), (2, len(counts)))
    return Sums(jnp.stack([x.real, y.real]), jnp.stack([x.imag, y.imag]), rows)


def estimate(sums: Sums, cell: Cell) -> dict[str, Array | Interval]:
    """The estimates, with the paper's 95% Wald intervals."""
    fit = lfrm_estimate(sums)
    names, values = ["alpha", "kappa", "nu"], [fit.alpha, fit.kappa, fit.nu]
    reach = [Z_95 * jnp.sqrt(variance) for variance in fit.variances]
    found: dict[str, Array | Interval] = {
        n: Interval(v, v - r, v + r) for n, v, r in zip(names, values, reach, strict=True)
    }
    if cell["corrected"]:
        found |= {"kappa_corrected": fit.kappa_corrected, "nu_corrected": fit.nu_corrected}
    return found | {"converged": fit.converged}


@dataclass(frozen=True, repr=False)
class LFRMStudy(Study):
    """A `Study` from `lfrm_bias`, which prints as Moslim et al.'s Tables 2 to 4."""

    @property
    def cells(self) -> list[dict[str, Any]]:
        """Those tables' figures, as a dict for each cell, with keys such as `kappa_bias`."""
        cells = []
        for cell, (alpha, *concentrations) in zip(self.conditions, self.figures, strict=True):
            found = {name: cell[name] for name in ("kappa", "nu", "n", "groups")}
            found |= {
                f"alpha_{name}": alpha[name]
                for name in ("mean", "mean_se", "resultant", "coverage")
            }
            found["alpha_distance"] = abs(alpha["bias"])
            for row in concentrations:
                keys = {
                    "mean": "mean",
                    "mean_se": "mean_se",
                    "bias": "bias",
                    "ermse": "rmse",
                    "ermse_se": "rmse_se",
                }
                found |= {f"{row['quantity']}_{key}": row[name] for key, name in keys.items()}
            cells.append(found | {"failed": alpha["failed"]})
        return cells

    def _values(self) -> Values:
        return super()._values() | {"cells": self.cells}

    def _brief(self) -> Sections:
        cells, names = self.cells, [row["quantity"] for row in self.figures[0][1:]]

        def span(values: list[float], spec: str) -> str:
            return " to ".join(dict.fromkeys(number(v, spec) for v in (min(values), max(values))))

        shares = {
            name: span([c[f"{name}_bias"] / c[name.partition("_")[0]] for c in cells], "+.1%")
            for name in names
        }
        rows = [
            [
                *(f"{c[name]:g}" for name in ("kappa", "nu")),
                c["n"],
                *(
                    f"{own['bias']:z.{places}f} ± {own['mean_se']:.{places}f}"
                    for own, places in zip(figures, (4, 3, 3, 3, 3), strict=False)
                ),
            ]
            for c, figures in zip(cells, self.figures, strict=True)
        ]
        largest = max(c["alpha_distance"] for c in cells)
        header = ["κ", "ν", "n", "alpha (radians)", *names]
        return {
            "answer": lines(
                f"The bias of alpha is at most {largest:.4f} radians, and its 95% intervals cover "
                f"{span([c['alpha_coverage'] for c in cells], '.1%')}.",
                f"The bias is {', and '.join(f'{v} in {k}' for k, v in shares.items())}.",
            ),
            "figures": Table(header, rows, "Bias, ± its Monte Carlo error"),
            "notes": lines(self._headline(), *self.notes),
        }

    def _sections(self) -> Sections:
        cells = [
            cell | {"alpha_mean": near_truth(rows[0], rows[0]["mean"])}
            for cell, rows in zip(self.cells, self.figures, strict=True)
        ]

        def block(title: str, name: str, columns: dict[str, str]) -> Table:
            rows = [
                [
                    f"{c['kappa']:g}",
                    f"{c['nu']:g}",
                    c["n"],
                    *(number(c[f"{name}_{key}"], ".4f") for key in columns),
                    c["failed"],
                ]
                for c in cells
            ]
            return Table(["κ", "ν", "n", *columns.values(), "failed"], rows, title)

        angle = {
            "mean": "circular mean",
            "distance": "circular distance",
            "mean_se": "MC error",
            "resultant": "resultant",
            "coverage": "95% coverage",
        }
        linear = {"mean": "mean", "bias": "bias", "mean_se": "MC error", "ermse": "ERMSE"}
        names = [row["quantity"] for row in self.figures[0][1:]]
        blocks = [block(f"Bias of {name.replace('_', ', ')}", name, linear) for name in names]
        alpha = self.conditions[0]["alpha"]
        title = f"Bias of alpha, in radians (true value {alpha:.4f}, or {math.degrees(alpha):g}°)"
        return {
            "headline": self._headline(),
            "figures": [block(title, "alpha", angle), *blocks],
            "notes": self.notes,
        }


def lfrm_bias(
    kappas: Sequence[float] = (3, 5, 10, 15),
    sizes: Sequence[int] = (50, 78, 132, 150),
    replicates: int = 5000,
    seed: int = 0,
    *,
    nus: Sequence[float] | None = None,
    alpha: float = math.pi / 4,
    x_loc: float = 2.0,
    x_kappa: float = 3.0,
    x_per: Literal["group", "row"] = "group",
    group_size: int | None = None,
    corrected: bool = False,
    sampler: Literal["fitted", "exact"] = "fitted",
    **scale: Unpack[Scale],
) -> LFRMStudy:
    """Study the bias of the estimates in the linear functional relationship model (LFRM).

        xᵢⱼ = Xᵢ + von Mises(0, κ),   yᵢⱼ = Xᵢ + α + von Mises(0, ν)

    The defaults are the 16 cells of Moslim et al.'s study.

    Args:
        kappas: the true concentrations κ of the errors in x.
        sizes: the sample sizes to study.
        replicates: the number of simulated data sets for each combination of settings.
        seed: the random seed.
        nus: the true concentrations ν of the errors in y: one for each κ, or one for all. By
            default ν = κ.
        alpha: the true rotation α, in radians.
        x_loc: the mean of the von Mises distribution of the true directions X, in radians.
        x_kappa: its concentration; 0 is uniform.
        x_per: draw X once for each "group", as the model assumes, or for each "row", as when
            consecutive readings are grouped as pseudo-replicates.
        group_size: the number of rows in a group. By default there are p groups, where p is the
            largest divisor of n with p ≤ n/p.
        corrected: also report the bias-corrected κ and ν.
        sampler: draw the errors from a "fitted" table of quantiles, or by the "exact" but slower
            rejection sampler.
        **scale: options of `run`: `dtype`, `chunk_size`, `memory_mb`, `devices`, `checkpoint`,
            `progress` and `precision`.

    Returns:
        An `LFRMStudy`.

    Examples:
        >>> from circjax import study
        >>> (cell,) = study.lfrm_bias(kappas=[5], sizes=[50], replicates=1000).cells
        >>> cell["groups"], cell["kappa_bias"] > 0
        (5, True)
    """
    firsts = checked_kappas(kappas, "kappas", 1e-6)
    seconds = firsts if nus is None else checked_kappas(nus, "nus", 1e-6)
    if len(seconds) not in (1, len(firsts)):
        raise DataError(f"give one nu, or one for each of the {len(firsts)} kappas")
    if x_per not in ("group", "row") or sampler not in ("fitted", "exact"):
        raise DataError("x_per must be 'group' or 'row', and sampler 'fitted' or 'exact'")
    if not math.isfinite(alpha + x_loc):
        raise DataError("alpha and x_loc must be finite")
    sizes = checked_rows(sizes, 3)
    runs = {
        n: run_lengths(n, paper_group_count(n))
        if group_size is None
        else sized_runs(n, whole_number(group_size, "the group size", 2, n))
        for n in sizes
    }
    common = {
        "alpha": alpha,
        "x_loc": x_loc,
        "x_kappa": checked_kappas(x_kappa, "x_kappa")[0],
        "x_per": x_per,
    }
    grid = [
        {"kappa": kappa, "nu": nu, "n": n, "groups": len(runs[n]), "group_size": runs[n][0]}
        | common
        for kappa, nu in zip(firsts, seconds * (len(firsts) // len(seconds)), strict=True)
        for n in sizes
    ]

    # Equal laws are one array, which is copied once and then stays in the cache.
    @cache
    def law(kappa: float) -> object:
        if sampler == "exact":
            return float(kappa)
        return as_array(_fitted_sampler.table(kappa), scale.get("dtype", "float64"))

    def prepare(cell: Cell) -> Cell:
        # Sizes are padded alike, and so share a program, unless that would waste much.
        width = 12 * 2 ** max(0, math.ceil(math.log2(cell["groups"] / 12)))
        return {name: law(cell[name]) for name in _LAWS} | {
            "counts": pad(runs[cell["n"]], width),
            "turns": np.exp(1j * np.array([x_loc, x_loc + alpha])),
            "x_per": x_per,
            "sampler": sampler,
            "corrected": corrected,
        }

    def truth(cell: Cell) -> Cell:
        values = {name: cell[name] for name in ("alpha", "kappa", "nu")}
        return values | {f"{name}_corrected": cell[name] for name in ("kappa", "nu") if corrected}

    name = "LFRM bias" + (", exact sampler" if sampler == "exact" else "")
    study = run(
        simulate,
        estimate,
        grid,
        replicates,
        seed,
        truth=truth,
        angles=["alpha"],
        prepare=prepare,
        name=name,
        prng="philox",
        _methods=Methods(optional=("kappa_corrected",)),
        **scale,
    )
    return LFRMStudy(**vars(study))

"""Simulation-based calibration: the rank of a prior draw among its posterior's draws is uniform."""

from __future__ import annotations

import os
import warnings
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpy.typing import ArrayLike
from scipy.special import softmax

from circjax._shared.angles import Floats
from circjax._shared.compute import (
    Progress,
    as_progress,
    in_float64,
    in_order,
    seed_key,
    whole_number,
)
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.programs import program
from circjax.analysis.fits import NNTS, Fittable, fittable
from circjax.bayes import _calibration_cases as cases
from circjax.bayes import _regression
from circjax.bayes._calibration_cases import Case, Options, Quantities
from circjax.bayes._calibration_result import Calibration
from circjax.bayes._checks import spaced
from circjax.bayes._evidence.ladder import inverse_factorial, log_priors_of
from circjax.bayes._family_model import Known
from circjax.bayes._inference import Sampling
from circjax.bayes._of_estimate import prior_for
from circjax.bayes._priors import LFRMPrior, checked_prior
from circjax.distributions.internal import Family, as_family, built_in, space_of
from circjax.estimators.internal import Fixed, Model
from circjax.records import whole_steps
from circjax.spaces import AXES, CIRCLE, SPHERE, TORUS

# The draws that a truth is ranked among. They are spread out, so as to be nearly independent.
_RANKED = 99
# The options that each model takes. Any other is a family.
_TAKES = {
    "mixture": "size resolution background fixed",
    "components": "size resolution size_prior true_size_prior",
    "nnts": "size resolution",
    "lfrm": "group_size",
    "regression": "resolution covariates kappa_covariates",
}


def _replicate(
    case: Case, warmup: int, draws: int, true: Options, assumed: Options, key: Array
) -> tuple[Quantities, Quantities]:
    """Each quantity's rank, scaled to (0, 1), and what else is known of the run."""
    keys = jax.random.split(key, 3)
    truth, data = case.simulate(keys[0], true)
    values, run = case.sample(keys[1], data, assumed, warmup, draws)

    def truth_first(name: str) -> Array:
        some = spaced(len(values[name]), _RANKED)
        return jnp.concatenate([truth[name][None], values[name][some]])

    both = {name: truth_first(name) for name in values if name in truth}
    # JAX would sort a plain dict's names.
    found = jax.vmap(lambda own: OrderedDict(case.quantities(own, data, assumed)))(both)
    table = jnp.stack(list(found.values()), 1)
    # Spreading a rank over its ties makes it exactly uniform, even that of a whole number.
    spread = jax.random.uniform(keys[2], (len(found),)) * jnp.sum(table == table[0], 0)
    ranks = (jnp.sum(table < table[0], 0) + spread) / len(table)
    ranks = jnp.where(jnp.isfinite(table).all(), ranks, jnp.nan)
    return OrderedDict(zip(found, ranks, strict=True)), run | {"size": truth.get("size", 0)}


def _chunk(
    case: Case, warmup: int, draws: int, true: Options, assumed: Options, key: Array, places: Array
) -> tuple[Quantities, Quantities]:
    one = partial(_replicate, case, warmup, draws, true, assumed)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, places)
    with numpyro.validation_enabled(False):
        # Under `vmap` every chain waits for the longest trajectory, which only a GPU makes up for.
        return jax.lax.map(one, keys) if jax.default_backend() == "cpu" else jax.vmap(one)(keys)


def _columns(values: ArrayLike | None, name: str, rows: int | None = None) -> Floats:
    try:
        table = np.column_stack([np.asarray(values, float)])
    except (TypeError, ValueError):
        table = np.empty(0)
    if values is None or table.ndim != 2 or not (table.size and np.isfinite(table).all()):
        raise DataError(f"a regression needs {name} as (n,) or (n, p) finite numbers")
    if len(table) != (rows or len(table)) or not np.ptp(table, axis=0).all():
        raise DataError(f"each column of {name} must vary, and have a value for every row")
    return table


def _chances(size_prior: Callable[[int], float], largest: int) -> Floats:
    return softmax(log_priors_of(size_prior, list(range(1, largest + 1))))


def _model(family: Family, size: int | None, given: Options) -> Fittable:
    dim = whole_number(given.get("dim", 3), "dim", 3) if space_of(family) in (SPHERE, AXES) else 2
    size = 1 if size is None and "background" in given else size
    size = None if size is None else whole_number(size, Fittable.size_name, 1, Fittable.largest)
    model = fittable(Model(family, size, "background" in given, dim).holding(given.get("fixed")))
    if not (family.parameters and model.parameter_count):
        raise DataError(f"{family.name} has no free parameters, and so no posterior")
    return model


def _case(
    model: Family | str, rows: int, priors: tuple[Any, Any], given: Options
) -> tuple[str, Case, list[Options]]:
    """A title, the case, and its options under the true prior and the assumed one."""
    named = model if isinstance(model, str) else None
    known = [*_TAKES, *built_in()]
    if named not in known and not isinstance(getattr(model, "FAMILY", model), Family):
        raise DataError(f"the model must be a Family or one of {', '.join(known)}, not {model!r}")
    family = as_family("von_mises" if named in _TAKES else model)
    usual = "size background fixed " + {CIRCLE: "resolution", TORUS: ""}.get(
        space_of(family), "dim"
    )
    if extra := given.keys() - set((takes := _TAKES.get(named or "", usual)).split()):
        also = ", ".join(takes.split())
        raise DataError(f"{named or family.name} takes no {min(extra)}; its options are {also}")
    width = given.get("resolution", 0.0)
    whole_steps(width if isinstance(width, float) else np.nan)
    if named == "lfrm":
        each = whole_number(given.get("group_size", 5), "group_size", 2)
        if rows % each:
            raise DataError(f"{rows} rows do not make whole groups of {each}")
        own: list[Options] = [{"prior": checked_prior(prior, LFRMPrior)} for prior in priors]
        return "the LFRM", cases.LFRM(rows, width, each), own
    if named == "regression":
        x, z = _columns(given.get("covariates"), "covariates"), given.get("kappa_covariates")
        z = x[:, :0] if z is None else _columns(z, "kappa_covariates", len(x))
        for prior in priors:
            _regression._laws(x, z, np.ones(len(x)), prior)
        own = [{"x": x, "z": z, "prior": prior} for prior in priors]
        return "a regression", cases.RegressionCase(len(x), width), own
    size: Any = given.get("size", {"mixture": 2, "nnts": 2, "components": 4}.get(named or ""))
    if named == "nnts":
        law: Fittable = NNTS.of_size(whole_number(size, NNTS.size_name, 1, NNTS.largest))
    else:
        law = _model(family, size, given)
    own = [{"prior": prior_for(law, prior)} for prior in priors]
    if named == "components":
        assumed: Any = given.get("size_prior", inverse_factorial)
        own[1]["size_prior"] = _chances(assumed, size)
        own[0]["size_prior"] = _chances(given.get("true_size_prior", assumed), size)
        return f"the number of components, up to {size}", cases.Sizes(rows, width, law), own
    held: Options = {"fixed": Known.of(law)} if isinstance(own[0]["prior"], dict) else {}
    return law.title, cases.Points(rows, width, law), [options | held for options in own]


@in_float64
def calibrate(
    model: Family | str,
    size: int | None = None,
    *,
    rows: int = 50,
    replicates: int = 200,
    prior: Any = None,
    true_prior: Any = None,
    resolution: float = 0.0,
    background: bool = False,
    fixed: Fixed | None = None,
    dim: int | None = None,
    group_size: int | None = None,
    covariates: ArrayLike | None = None,
    kappa_covariates: ArrayLike | None = None,
    size_prior: Callable[[int], float] | None = None,
    true_size_prior: Callable[[int], float] | None = None,
    draws: int = 500,
    warmup: int = 300,
    seed: int = 0,
    progress: Progress | bool = False,
) -> Calibration:
    """Check a posterior by simulation-based calibration.

    Each replicate draws parameters from the prior and independent rows from them, samples the
    posterior, and ranks the truth among the draws. If the posterior is right, ranks are uniform.

    A chain starts at the highest point found from draws of the prior, and never sees the truth. A
    pass rules out only errors wider than the `band`, whose half-width is about 0.13 at 200
    replicates and 0.04 at 2,000.

    Args:
        model: a `Family` or a built-in one's name; "mixture", of von Mises distributions; "nnts";
            "lfrm"; "regression"; or "components", for the posterior on their number.
        size: the number of components, which makes a family a mixture, or the order of an NNTS. For
            "mixture" and "nnts" it is 2 by default. For "components" it is the largest, 4.
        rows: in each data set. A regression has those of its covariates.
        replicates: the number of data sets.
        prior: that of the posterior, as the model's own analysis takes it.
        true_prior: another one to simulate from, to see what a wrong `prior` does.
        resolution: round the angles to this step, in radians. The LFRM takes none.
        background: add a uniform component to a family or a mixture.
        fixed: parameters of a family or a mixture to hold at known values.
        dim: the number of coordinates, for a family on a sphere; 3 by default.
        group_size: the LFRM's rows for each true direction; 5 by default.
        covariates: a regression's x, as (n,) or (n, p) numbers with no column of ones.
        kappa_covariates: its z, likewise.
        size_prior: for "components", a function that gives p(H) up to a constant; 1/H! by default.
        true_size_prior: another one to simulate from.
        draws: of each replicate's one chain of NUTS, of which 99 are ranked. "components" has a
            sampler of its own, which ignores this and `warmup`.
        warmup: the number of steps of adaptation in each chain.
        seed: the random seed.
        progress: True for a line on standard error, or a function of (task, done, total).

    Returns:
        A `Calibration`.
    """
    sampling, tell = Sampling("nuts", 1, draws, warmup, seed), as_progress(progress)
    draws, warmup, seed = int(sampling.draws), int(sampling.warmup), int(sampling.seed)
    replicates = whole_number(replicates, "the number of replicates", 20, 10**6)
    given: Options = {"size": size, "fixed": fixed, "dim": dim, "group_size": group_size}
    given |= {"resolution": resolution or None, "background": background or None}
    given |= {"covariates": covariates, "kappa_covariates": kappa_covariates}
    given |= {"size_prior": size_prior, "true_size_prior": true_size_prior}
    title, case, options = _case(
        model,
        whole_number(rows, "the number of rows", 2),
        (prior if true_prior is None else true_prior, prior),
        {name: value for name, value in given.items() if value is not None},
    )
    on_cpu, parts = jax.default_backend() == "cpu", []
    step, threads = (10, min(os.cpu_count() or 1, 8)) if on_cpu else (min(replicates, 1000), 1)
    run = partial(program(_chunk, 0, 1, 2), case, warmup, draws, *options, seed_key(seed))
    chunks = (np.arange(first, first + step) for first in range(0, replicates, step))
    tell("calibrating", 0, replicates)
    for part in in_order(in_float64(run), chunks, threads):
        parts.append(part)
        tell("calibrating", min(len(parts) * step, replicates), replicates)
    ranks, runs = jax.tree.map(lambda *v: np.concatenate(v)[:replicates], *parts)
    result = Calibration(title, case.rows, seed, dict(ranks), **runs)
    if result.failed:
        message = f"{result.failed:,} of {replicates:,} replicates failed, and have no ranks"
        warnings.warn(message, FitWarning, stacklevel=3)
    return result

"""Posterior draws, with summaries that treat angles as angles."""

from __future__ import annotations

import json
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from itertools import zip_longest
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from circjax._shared.angles import Floats, centre, mean_and_variance, wrap
from circjax._shared.compute import in_float64, seed_key, whole_number
from circjax._shared.errors import DataError, FitWarning
from circjax._shared.results import (
    Result,
    Sections,
    Table,
    Values,
    attributes,
    in_degrees,
    lines,
    number,
)
from circjax.analysis.data import Dependence, Sample, allowance
from circjax.bayes import _arviz, _checks, _loo, _replicates
from circjax.bayes._arviz import Label
from circjax.bayes._inference import Draws
from circjax.bayes._replicates import Replicates
from circjax.distributions.internal import Domain, Domains, Family
from circjax.records import Terms, mask_of, observed_radians

_MOST_POINTWISE = 10**7


def _unwrapped(angles: Floats) -> Floats:
    """Within π of their circular mean, where ordinary statistics hold."""
    mean = np.nan_to_num(
        np.apply_along_axis(
            lambda a: mean_and_variance(a)[0], 0, angles.reshape(-1, *angles.shape[2:])
        )
    )
    return mean + centre(angles - mean)


def _summary(draws: Floats, level: float, diagnose: bool) -> dict[str, float]:
    low, median, high = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2]).tolist()
    moving = diagnose and draws.shape[1] >= 10 and np.ptp(draws) > 0
    rhat, ess = _arviz.rhat_and_ess(draws) if moving else (math.nan, math.nan)
    if draws.size == 1:
        low = high = math.nan
    sd = draws.std() if draws.size > 1 else math.nan
    values = {
        "mean": draws.mean(),
        "sd": sd,
        "median": median,
        "low": low,
        "high": high,
        "rhat": rhat,
        "ess": ess,
    }
    return {name: float(value) for name, value in values.items()}


def summarise_angles(
    draws: ArrayLike, level: float = 0.95, *, diagnose: bool = True
) -> dict[str, float]:
    """Summarise posterior draws of an angle by circular statistics.

    Args:
        draws: angles in radians, of shape (draws,) or (chains, draws). Masked ones are left out,
            and R-hat and the effective size then use as many of each chain as the shortest has.
        level: the probability of the equal-tailed credible interval.
        diagnose: also compute R-hat and the effective sample size, which are otherwise NaN.

    Returns:
        A dict of `mean`, `sd`, `median`, `low`, `high`, `rhat` and `ess`. The interval runs
            clockwise from `low` to `high`, and may cross 0.

    Examples:
        >>> round(summarise_angles([3.0, 3.1, -3.1, -2.9])["mean"], 4)
        3.1664
    """
    table = np.atleast_2d(observed_radians(draws, "draws"))
    kept = ~np.atleast_2d(mask_of(draws))
    angles = table[kept]
    if table.ndim != 2 or not angles.size or not np.isfinite(angles).all():
        raise DataError("the draws must be finite angles, of shape (draws,) or (chains, draws)")
    mean, variance = mean_and_variance(angles)
    chains = [row[own] for row, own in zip(table, kept, strict=True) if own.any()]
    even = np.array([chain[: min(map(len, chains))] for chain in chains])
    found = _summary(_unwrapped(even), level, diagnose)
    if even.size < angles.size:
        diagnosis = {name: found[name] for name in ("rhat", "ess")}
        found = _summary(_unwrapped(angles[None]), level, False) | diagnosis
    found |= {name: float(wrap(found[name])) for name in ("median", "low", "high")}
    sd = math.sqrt(-2 * math.log1p(-variance)) if variance < 1 else math.inf
    return found | {"mean": float(mean), "sd": sd if angles.size > 1 else math.nan}


class Pointwise(NamedTuple):
    """The log-likelihood of each distinct observation."""

    logs: Callable[[int], Floats]  # at up to so many draws: (draws, points)
    counts: Floats
    positions: NDArray[np.intp] | None  # each row's point, if the points are the rows' own
    by_blocks: Callable[[Floats], dict[str, Any]] | None = None  # the score of dependent rows


def affordable(draws: int, points: int) -> int:
    """At how many of the draws the log-likelihoods of so many points can be held."""
    return min(draws, max(_MOST_POINTWISE // points, 100))


class OnCircle(NamedTuple):
    sample: Sample
    family: Family
    parameters: tuple[Floats, ...]  # as the family's kernels take them, with all draws on one axis


class Site(NamedTuple):
    """How a parameter's draws are summarised and labelled."""

    domain: Domain = Domain()
    dims: tuple[str, ...] = ()
    arc: bool = False  # a length along the circle, and so shown in degrees or minutes


def sites_of(domains: Domains) -> dict[str, Site]:
    """Those of a family's parameters."""
    # A parameter may itself be named "axis".
    axes = ("coordinate" if "axis" in domains else "axis"), "column"
    return {
        k: Site(
            d,
            (("component",) if d.vector else ())
            + (("angle",) if d.pair else axes[d.relative :][: d.ndim]),
        )
        for k, d in domains.items()
    }


class Posterior(Result):
    """Draws from the posterior of one model, with their summaries and diagnostics.

    Each parameter's point estimate is an attribute, such as `weights`, `locs` or `kappas`. It is
    the posterior mean, or the median for a parameter that is bounded on one side only, such as κ.

    Attributes:
        model: the model's name.
        size: its number of components or its order, if it has one.
        method: how the draws were made, such as "nuts".
        values: each parameter's draws, of shape (chains, draws, ...). An angle's lie within π of
            their circular mean, so they may pass 0 or 2π, and ordinary summaries such as ArviZ's
            are right for them.
        divergences: the number of divergent transitions of NUTS.
        dependence: the rows' `autocorrelation_time` and `effective_rows`.
    """

    _labels: Mapping[str, list[Label]] = MappingProxyType({})  # of the places along some dims

    def __init__(
        self,
        model: str,
        size: int | None,
        method: str,
        found: Draws,
        dependence: Dependence,
        pointwise: Pointwise,
        circle: OnCircle | None = None,
        *,
        sites: dict[str, Site] | None = None,
        simulate: Callable[[Any, int], Replicates] | None = None,
        check: Callable[[int], _checks.PredictiveCheck] | None = None,
        terms: Terms | None = None,
    ) -> None:
        self.model, self.size, self.method, self.dependence = model, size, method, dependence
        self._sites = sites or dict.fromkeys(found.values, Site())
        self._terms = circle.sample.terms if circle else terms or Terms()
        self._angles = [name for name, site in self._sites.items() if site.domain.angle]
        self.values = {
            k: (_unwrapped(v) if k in self._angles else v) / self._fold(k)
            for k, v in found.values.items()
        }
        self._simulate = partial(_replicates.on_circle, *circle) if circle else simulate
        self._check = check
        self._predictive: dict[str, dict[str, Any]] = {}
        self._found, self._pointwise, self._circle = found, pointwise, circle
        self.divergences = int(np.sum(found.stats.get("diverging", 0)))

    def _fold(self, name: str) -> int:
        """An axis is sampled doubled, and reported halved."""
        return self._terms.fold if self._sites[name].domain.direction else 1

    @cached_property
    def summary(self) -> dict[str, dict[str, Any]]:
        """By parameter: `mean`, `sd`, `median`, the 95% ends `low` and `high`, `rhat` and `ess`."""
        summary = {}
        for name, draws in self.values.items():
            describe: Any = summarise_angles if name in self._angles else _summary
            columns = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
            # A mean in hundreds of dimensions would take long to diagnose, and mixes as kappa does.
            fold = self._fold(name)
            chains = self.method in ("nuts", "gibbs", "smc") and len(columns) <= 200
            rows = [describe(fold * column, 0.95, diagnose=chains) for column in columns]
            rows = [
                {k: v if k in ("rhat", "ess") else v / fold for k, v in row.items()} for row in rows
            ]
            summary[name] = {
                key: np.reshape([row[key] for row in rows], draws.shape[2:])[()] for key in rows[0]
            }
        return summary

    def _estimate(self, name: str) -> Any:
        site = self._sites[name]
        estimate = self.summary[name]["median" if sum(site.domain.bounded) == 1 else "mean"]
        return site.domain.from_free(estimate) if site.domain.unit else estimate

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("values", ()):
            raise AttributeError(f"a posterior has no attribute {name!r}")
        return self._estimate(name)

    def __getstate__(self) -> dict[str, Any]:
        """ArviZ's container is left out, so that a pickle does not depend on its version."""
        return {name: value for name, value in vars(self).items() if name != "draws"}

    def _extreme(self, key: str, pick: np.ufunc) -> float:
        return float(
            pick.reduce(np.concatenate([np.ravel(part[key]) for part in self.summary.values()]))
        )

    @property
    def max_rhat(self) -> float:
        """The largest R-hat of any parameter. It is NaN for SVI and MAP, which have no chains."""
        return self._extreme("rhat", np.fmax)

    @property
    def min_ess(self) -> float:
        """The smallest bulk effective sample size of any parameter; NaN for SVI and MAP."""
        return self._extreme("ess", np.fmin)

    @property
    def warnings(self) -> list[str]:
        """Reasons, in plain words, not to trust these draws."""
        texts = (
            []
            if self._found.converged
            else [f"The {self.method.upper()} optimiser did not converge."]
        )
        if self.divergences:
            texts.append(
                f"{self.divergences} transitions diverged, so the "
                "draws may miss part of the posterior."
            )
        # The analyses that temper have no option for the number of draws.
        remedy = "a finer precision" if self.method == "smc" else "more draws"
        if self.max_rhat > 1.01:
            cause = f"Try {remedy}."
            if self.model.endswith("mixture") and (self.size or 1) > 1:
                cause = (
                    "Usually the components overlap or can be arranged in "
                    "several ways that fit about equally well, "
                    "so that the density is better known than any one component. "
                    f"Try fewer components or {remedy}."
                )
            texts.append(f"The chains disagree: R-hat is {self.max_rhat:.3f}, above 1.01. {cause}")
        elif self.min_ess < 100:
            texts.append(f"The effective sample size is only {self.min_ess:.0f}. Try {remedy}.")
        return texts

    def _warn(self) -> None:
        for text in self.warnings:
            warnings.warn(text, FitWarning, stacklevel=4)

    @cached_property
    def draws(self) -> Any:
        """`values` as ArviZ's InferenceData, or with ArviZ 1 as a DataTree.

        It has the pointwise log-likelihood that `arviz.loo` needs if the rows are independent and
        that takes at most ten million numbers. `loo()` has no such limits.
        """
        shape, rows = next(iter(self.values.values())).shape[:2], self._pointwise.positions
        groups = {"posterior": self.values, "sample_stats": self._found.stats} | self._predictive
        if (
            rows is not None
            and not self.dependence.dependent
            and len(rows) * math.prod(shape) <= _MOST_POINTWISE
        ):
            groups["log_likelihood"] = {
                "rows": self._pointwise.logs(math.prod(shape))[:, rows].reshape(*shape, -1)
            }
        dims = {name: list(site.dims) for name, site in self._sites.items() if site.dims}
        attributes = {
            "model": self.model,
            "method": self.method,
            "kind": self._terms.kind,
            "axial": int(self._terms.axial),
        }
        return _arviz.container(groups, dims | {"rows": ["row"]}, attributes, dict(self._labels))

    @in_float64
    def add_predictive(self, seed: int = 0) -> Any:
        """Add `posterior_predictive` and `observed_data` to `draws`, and to what is saved.

        Each draw gets one data set of independent rows: "angles", "x" on the sphere, or for the
        LFRM each group's "rotations". The rows are thinned to keep within ten million numbers.

        Args:
            seed: the random seed.

        Returns:
            `draws`, with the two new groups.
        """
        self._needs_draws()
        simulate: Any = self._simulate
        shape = next(iter(self.values.values())).shape[:2]
        name, seen, drawn = simulate(seed_key(seed), _MOST_POINTWISE // math.prod(shape))
        self._predictive = {
            "posterior_predictive": {name: drawn.reshape(*shape, *seen.shape)},
            "observed_data": {name: seen},
        }
        vars(self).pop("draws", None)
        return self.draws

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `draws` as NetCDF, which `circjax.bayes.load` and ArviZ read.

        Args:
            path: the file to write.
        """
        self._save(path, self)

    def _save(self, path: str | os.PathLike[str], result: Result) -> None:
        self.draws.posterior.attrs["result"] = json.dumps(result.to_dict())
        _arviz.save(self.draws, path)

    def _needs_draws(self) -> None:
        if self.method == "map":
            raise DataError("a MAP estimate has no draws: use method='nuts' or 'svi'")

    def _on_circle(self) -> OnCircle:
        self._needs_draws()
        if self._circle is None:
            raise DataError("this is available for mixtures and NNTS on the circle")
        return self._circle

    def loo(self) -> dict[str, Any]:
        """Estimate predictive accuracy by leave-one-out cross-validation.

        It uses Pareto-smoothed importance sampling (PSIS). If the rows are autocorrelated, blocks
        of time are left out in place of rows. For the LFRM, groups are.

        Returns:
            A dict of `elpd` (the expected log predictive density; higher is better), its `se`,
                `p_loo` (the effective number of parameters), `max_pareto_k`, `unreliable_rows`
                (those with k above 0.7) and `left_out` ("rows" or "blocks").
        """
        self._needs_draws()
        logs, counts, _, by_blocks = self._pointwise
        if by_blocks:
            return by_blocks(logs(4000))
        return _loo.by_rows(logs(4000), counts, self.dependence.autocorrelation_time)

    def mode_probabilities(self) -> dict[int, float]:
        """The posterior distribution of the number of modes of a density on the circle.

        Returns:
            The probability of each number of modes.
        """
        _, family, parameters = self._on_circle()
        peaks = _checks.mode_counts(family, _checks.thinned(parameters, 2000))
        return {int(k): float(np.mean(peaks == k)) for k in np.unique(peaks)}

    def predictive_check(self, sectors: int = 16, seed: int = 0) -> _checks.PredictiveCheck:
        """Compare the data with data simulated from the posterior.

        The LFRM, regression, hierarchical and hidden Markov models have no such check.

        Args:
            sectors: on the circle, the number of equal sectors in which rows are counted.
            seed: the random seed.

        Returns:
            A `PredictiveCheck` of the sectors, the trigonometric moments and Watson's U², or for
                vectors of the clusters' shapes.
        """
        if self._check:
            self._needs_draws()
            return self._check(seed)
        return _checks.predictive_check(
            *self._on_circle(), whole_number(sectors, "sectors", 2, 360), seed
        )

    def _values(self) -> Values:
        turned = [name for name, site in self._sites.items() if site.domain.angle or site.arc]
        estimates = in_degrees({name: self._estimate(name) for name in self.values}, turned)
        fields = attributes(
            self, "model size method max_rhat min_ess divergences warnings dependence"
        )
        summary = {
            (f"{name}_deg" if name in turned else name): {
                key: np.degrees(v) if name in turned and key not in ("rhat", "ess") else v
                for key, v in part.items()
            }
            for name, part in self.summary.items()
        }
        return estimates | fields | {"summary": summary}

    def _row(self, name: str, index: tuple[int, ...]) -> list[str]:
        site, terms = self._sites[name], self._terms
        cell = {key: float(np.asarray(v)[index]) for key, v in self.summary[name].items()}
        shown = {key: cell[key] for key in ("mean", "sd", "low", "median", "high")}
        if terms.kind == "time" and site.domain.direction:
            figures = [
                terms.arc(v) if site.arc or key == "sd" else terms.angle(v)
                for key, v in shown.items()
            ]
        else:
            turned = site.domain.angle or site.arc
            name += "_deg" * turned
            figures = [number(math.degrees(v) if turned else v, ".4g") for v in shown.values()]
        places = zip_longest(index, map(self._labels.get, site.dims))
        where = ", ".join(str(labels[i] if labels else i) for i, labels in places)
        label = f"{name}[{where}]" if index else name
        return [label, *figures, number(cell["rhat"], ".3f"), number(cell["ess"], ".0f")]

    def _entries(self, name: str) -> list[tuple[int, ...]]:
        """Those of a parameter that are printed."""
        shape = self.values[name].shape[2:]
        return [] if len(shape) > 1 and math.prod(shape) > 40 else list(np.ndindex(shape))[:40]

    def _table(self, names: Iterable[str] | None = None, title: str = "") -> Table:
        names = self.values if names is None else names
        rows = [self._row(name, index) for name in names for index in self._entries(name)]
        return Table(("", "mean", "sd", "2.5%", "median", "97.5%", "R-hat", "ESS"), rows, title)

    def _by_component(self) -> Table | None:
        """A row for each component of a mixture, if each has one number for each parameter."""
        size = self.size or 0
        if not self.model.endswith("mixture") or any(
            draws.shape[2:] != (size,) for draws in self.values.values()
        ):
            return None
        cells = [[self._row(name, (place,)) for name in self.values] for place in range(size)]
        rows = [[h, *(f"{c[4]} ({c[3]} to {c[5]})" for c in own)] for h, own in enumerate(cells)]
        header = ["component", *(cell[0].partition("[")[0] for cell in cells[0])]
        return Table(header, rows, "Posterior medians, with 95% intervals")

    def _brief(self) -> Sections | None:
        if not (table := self._by_component()):
            return None
        return {
            "answer": f"{self.model} {self.size}, by {self.method.upper()}.",
            "parameters": table,
            "notes": lines(allowance(self.dependence), *(f"Warning: {t}" for t in self.warnings)),
        }

    def _sections(self) -> Sections:
        name = f"{self.model} {self.size}" if self.size else self.model
        return {
            "headline": f"{name}, by {self.method.upper()}. {self.dependence}",
            "parameters": self._table(),
            "warnings": [f"Warning: {text}" for text in self.warnings],
        }


class NNTSPosterior(Posterior):
    """Its draws are the "real" and "imag" parts of the coefficients."""

    @property
    def coefficients(self) -> Any:
        """The posterior mean, at the length of a density's coefficients."""
        c = self.real + 1j * self.imag
        return c / np.linalg.norm(c) / math.sqrt(2 * math.pi)

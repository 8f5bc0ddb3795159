"""What the ranks of a simulation-based calibration say."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binom

from circjax._shared.angles import Floats
from circjax._shared.results import Result, Sections, Table, Values, attributes, lines, number

# The chance that a right posterior fails, over all its quantities.
_LEVEL = 0.01
_MOST_FAILED = 0.05
_GRID = np.arange(1, 20) / 20
_INTERVALS = 0.5, 0.95


def _uniformity(ranks: Floats) -> tuple[Floats, Floats]:
    """Each row's p-value, allowing for their number, and the band that holds the passing ECDFs.

    The statistic is the least binomial tail of the ECDF at the points of a grid.
    """
    count, n = ranks.shape
    below, points = np.arange(n + 1)[:, None], np.arange(len(_GRID))
    tails = np.minimum(binom.cdf(below, n, _GRID), binom.sf(below - 1, n, _GRID))
    uniform = np.random.default_rng(0).multinomial(n, np.diff(np.r_[0, _GRID, 1]), 100_000)
    null = np.sort(tails[uniform.cumsum(1)[:, :-1], points].min(1))
    p_values = np.minimum(count * (1 + np.searchsorted(null, tails, "right")) / (1 + len(null)), 1)
    inside = p_values > _LEVEL
    band = np.array([inside.argmax(0), n - inside[::-1].argmax(0)]) / max(n, 1)
    return p_values[np.sum(ranks[..., None] < _GRID, 1), points].min(1), band


def _reliability(probabilities: Floats, sizes: NDArray[np.intp]) -> list[dict[str, float]]:
    """Only one of a replicate's sizes is true, so its hits in a bin are one Bernoulli trial."""
    bins, rows = np.minimum(probabilities * 10, 9).astype(int), []
    true = sizes[:, None] == np.arange(1, probabilities.shape[1] + 1)
    for place in np.unique(bins).tolist():
        chances, count = np.sum(probabilities * (own := bins == place), 1), own.sum()
        error = np.sqrt(np.sum(chances * np.maximum(1 - chances, 0))) / count
        row = {"low": place / 10, "high": (place + 1) / 10, "count": count}
        rows.append(
            row | {"stated": chances.sum() / count, "frequency": true[own].mean(), "error": error}
        )
    return rows


class Calibration(Result):
    """The result of `bayes.calibrate`.

    Attributes:
        passed: whether every p-value is above 0.01, and at most 5% of the replicates failed.
        model: its name in a sentence.
        rows: in each data set.
        replicates: the number of data sets.
        seed: the random seed.
        ranks: for each quantity, each replicate's rank of the truth among the posterior's draws,
            scaled to (0, 1) with ties broken at random. It is NaN if the replicate failed.
        p_values: for each quantity, that of uniform ranks, times the number of quantities.
        band: (2, 19) bounds on the share of ranks below 0.05, 0.1 and so on. A quantity's p-value
            is above 0.01 if its shares all lie within them.
        coverage: for each quantity, the share of central 50% and 95% intervals that held the truth,
            under the keys 0.5 and 0.95.
        failed: the replicates that gave a value that is not finite. They are in no other figure.
        diverged: those whose chain had a divergence, or for "components" did not converge. Their
            ranks count.
        reliability: for "components", a dict for each range of probabilities, from `low` to `high`:
            the `count` of sizes that were given one, the mean `stated` probability, the `frequency`
            with which they were true, and its Monte Carlo `error` if the probabilities are right.
    """

    def __init__(
        self,
        model: str,
        rows: int,
        seed: int,
        ranks: dict[str, Floats],
        diverged: NDArray[np.bool_],
        size: NDArray[np.intp],
        probabilities: Floats | None = None,
    ) -> None:
        table = np.array(list(ranks.values()))
        good = np.isfinite(table).all(0)
        if probabilities is not None:
            good &= np.isfinite(probabilities).all(1)
        self.model, self.rows, self.replicates, self.seed = model, rows, len(good), seed
        self.failed, self.diverged = int(np.sum(~good)), int(np.sum(diverged & good))
        self.ranks = {name: np.where(good, own, np.nan) for name, own in ranks.items()}
        p_values, self.band = _uniformity(table[:, good])
        self.p_values = dict(
            zip(ranks, np.where(good.any(), p_values, np.nan).tolist(), strict=True)
        )
        self.coverage = {
            name: {
                level: float(np.mean(abs(own[good] - 0.5) < level / 2)) if good.any() else np.nan
                for level in _INTERVALS
            }
            for name, own in ranks.items()
        }
        self.reliability = (
            [] if probabilities is None else _reliability(probabilities[good], size[good])
        )
        self.passed = bool(p_values.min() > _LEVEL and np.mean(~good) <= _MOST_FAILED)

    def _values(self) -> Values:
        coverage = {
            k: {str(level): v for level, v in own.items()} for k, own in self.coverage.items()
        }
        return attributes(self, "passed") | super()._values() | {"coverage": coverage}

    def _verdict(self) -> str:
        if wrong := [name for name, p in self.p_values.items() if p <= _LEVEL]:
            return f"NOT CALIBRATED: the ranks of {', '.join(wrong)} are not uniform."
        if self.passed:
            return "Calibrated: no quantity's ranks differ from uniform by more than chance."
        return f"NO VERDICT: over {_MOST_FAILED:.0%} of the replicates failed."

    def _sections(self) -> Sections:
        kept = max(self.replicates - self.failed, 1)
        errors = " and ".join(f"{np.sqrt(v * (1 - v) / kept):.1%}" for v in _INTERVALS)
        quantities = [
            [name, number(p, ".2g"), *(number(v, ".1%") for v in self.coverage[name].values())]
            for name, p in self.p_values.items()
        ]
        cells = (
            "{low:.1f} to {high:.1f}",
            "{count:,}",
            "{stated:.3f}",
            "{frequency:.3f} ± {error:.3f}",
        )
        reliability = [[cell.format(**row) for cell in cells] for row in self.reliability]
        return {
            "verdict": lines(
                self._verdict(),
                f"Model: {self.model}. {self.replicates:,} replicates of {self.rows:,} rows, seed "
                f"{self.seed}; {self.failed:,} failed and {self.diverged:,} diverged.",
            ),
            "quantities": Table(["quantity", "p", "in 50% interval", "in 95%"], quantities),
            "legend": lines(
                f"p allows for the number of quantities, and fails at {_LEVEL}.",
                f"The Monte Carlo errors of the coverages are {errors}.",
            ),
            "reliability": Table(
                ["probability of a size", "times given", "mean", "share true"], reliability
            ),
        }

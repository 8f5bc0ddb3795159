"""A fitted hidden Markov model, as users get it."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import softmax

from circjax._shared.angles import Floats, centre, wrap
from circjax._shared.compute import checked_level, in_float64, whole_number
from circjax._shared.errors import DataError, warn_caller
from circjax._shared.results import (
    Result,
    Sections,
    Values,
    attributes,
    in_degrees,
    write_json,
)
from circjax.analysis.data import Data, as_record
from circjax.analysis.sequences import _errors, _prediction
from circjax.analysis.sequences._chain import Chain
from circjax.analysis.sequences._paths import Margins
from circjax.analysis.sequences._prediction import Prediction
from circjax.analysis.sequences._search import Candidate, climb, without_ceilings
from circjax.analysis.sequences._steps import Covariates, Steps, steps_of, with_covariates
from circjax.analysis.sequences._synthetic import synthetic
from circjax.analysis.sequences._text import brief_of, sections_of
from circjax.distributions.internal import built_in
from circjax.records import USED, Index, Record, Track, accounts

FORMAT, VERSION = "circjax-hmm", 1
_FEWEST_ROWS = 5  # of a state that is more than an accident


def _summary(chain: Chain, steps: Steps) -> dict[str, Floats]:
    """Each state's share, and the means of its rows."""
    weights, fold = chain.probabilities(steps).T, chain.setup.terms.fold

    def mean(values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return weights @ np.nan_to_num(values) / (weights @ ~np.isnan(values))

    x, y = mean(np.cos(steps.angles)), mean(np.sin(steps.angles))
    turns = np.where(steps.starts, np.nan, abs(centre(steps.angles - np.roll(steps.angles, 1))))
    seen = ~np.isnan(steps.angles) | ~np.isnan(steps.magnitudes)
    return {
        "share": weights @ seen / seen.sum(),
        "magnitude": mean(steps.magnitudes),
        "direction": wrap(np.arctan2(y, x)) / fold,
        "length": np.hypot(x, y),
        "turn": mean(turns) / fold,
    }


@dataclass(eq=False, repr=False)
class HMMFit(Result):
    """A hidden Markov model, fitted by maximum likelihood.

    States are in order of rising mean magnitude, or without magnitudes of falling share. Arrays
    count them from 0, and printed text from 1. A method's `covariates` are needed only where the
    fit was given numbers, and then have a value for each row.

    Attributes:
        loglik: the maximised log-likelihood of the angles and any magnitudes.
        n: the number of rows with an angle or a magnitude.
        converged: whether the search reached a maximum.
        at_bound: whether some state is as narrow as the rows and their rounding allow.
        summary: for each state, its "share" of the rows, and their mean "magnitude", "direction",
            resultant "length" and absolute "turn" from the row before.
        choice: under "autoregressive" and "states", each model that was tried, with its
            `held_out_loss` in log-likelihood against the best, and the `standard_error` of that.
        data: the record's `to_dict()`.
        accounts: what became of its rows, in a phrase.
        notes: what looked doubtful in them.
    """

    loglik: float
    n: int
    converged: bool
    at_bound: bool
    summary: dict[str, Floats]
    choice: dict[str, list[dict[str, float]]]
    data: dict[str, Any]
    accounts: str
    notes: list[str]
    _chain: Chain
    _margins: Margins
    _rows: tuple[Record, Steps] | None = field(default=None)  # a saved file has none

    @classmethod
    def _of(cls, found: Candidate, record: Record, choice: dict[str, Any]) -> Self:
        setup, steps, best = found.setup, found.steps, found.best
        if not np.isfinite(best.loglik):
            raise DataError(f"the family {setup.family.name} gives these rows no likelihood")
        chain = Chain(setup, best.point)
        summary = _summary(chain, steps)
        order = np.argsort(summary["magnitude"] if setup.magnitude else -summary["share"])
        loglik = float(climb(setup, without_ceilings(found.series), best.point, 1).loglik)
        return cls(
            loglik + setup.change_of_units(steps),
            int((~np.isnan(np.stack(setup.observed(steps)))).any(0).sum()),
            bool(best.converged),
            bool(loglik - best.loglik > 1e-3),
            {name: values[order] for name, values in summary.items()},
            choice,
            record.to_dict(),
            str(record) if setup.of_track else accounts(record),
            [*record.warnings, *steps.notes],
            chain.reordered(order),
            Margins.of(setup, steps),
            (record, steps),
        )

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.shares)

    @property
    def family(self) -> str:
        """The name of the states' family."""
        return self._chain.setup.family.name

    @property
    def magnitude(self) -> str | None:
        """The law of the step lengths or speeds, if they are modelled."""
        return self._chain.setup.magnitude

    @property
    def autoregressive(self) -> int:
        """On how many earlier directions a row leans."""
        return self._chain.setup.autoregressive

    @property
    def parameters(self) -> dict[str, Floats]:
        """Each of the states' parameters by name, with a value for each state.

        Beside the family's own, a gamma magnitude has `mean` and `sd`, and a Weibull one `scale`
        and `shape`, in the data's unit. `zero_mass` is the chance of a calm or a step of 0. The
        manual's page on methods defines those of autoregression, such as `memory`.
        """
        return self._chain.setup.reported(self._chain.values)

    @property
    def transition(self) -> Floats:
        """The chances of moving from a row's state to a column's, at the mean of any covariates."""
        return _errors.estimates(self._chain)["transition"]

    @property
    def initial(self) -> Floats:
        """The chance of each state at the start of a sequence."""
        return softmax(self._chain.point.initial)

    @property
    def coefficients(self) -> dict[str, Floats]:
        """By covariate: what one unit adds to the log-odds of each move, against staying."""
        tables = np.moveaxis(_errors.estimates(self._chain)["coefficients"], -1, 0)
        return dict(zip(self._chain.setup.standards, tables, strict=True))

    @property
    def mean_stays(self) -> Floats:
        """How many steps each state lasts on average, at the mean of any covariates."""
        return _errors.estimates(self._chain)["mean_stays"]

    @property
    def shares(self) -> Floats:
        """Each state's share of the rows."""
        return self.summary["share"]

    @property
    def parameter_count(self) -> int:
        """The number of free parameters."""
        return self._chain.setup.parameter_count(self.states)

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2k − 2 log L, for k free parameters."""
        return 2 * self.parameter_count - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, k log n − 2 log L, for k free parameters."""
        return self.parameter_count * math.log(self.n) - 2 * self.loglik

    @property
    def cautions(self) -> list[str]:
        """Reasons not to take the fit at face value."""
        texts = [] if self.converged else ["the hidden Markov model did not converge"]
        if self.at_bound:
            texts.append("a state is as narrow as the rows allow: look for repeated values")
        if (rows := self.shares.min() * self.n) < _FEWEST_ROWS:
            texts.append(f"a state holds only {rows:.1f} rows: try fewer states")
        return texts

    @cached_property
    @in_float64
    def standard_errors(self) -> dict[str, Floats]:
        """Of `parameters`, "transition", "mean_stays" and "coefficients"; NaN where undefined.

        They come from the observed information. Those of the coefficients are one array, with the
        covariates on its last axis.
        """
        series = self._chain.setup.series(self._steps(None, None)[1], to_fit=True)
        return _errors.standard_errors(self._chain, series)

    def _steps(
        self, data: Data | None, covariates: Covariates, ahead: int = 0
    ) -> tuple[Record, Steps]:
        setup = self._chain.setup
        if data is None and self._rows is None:
            raise DataError("a saved model holds no rows: pass the record")
        if self._rows and (data is None or data is self._rows[0]):
            if covariates is None and not ahead:
                return self._rows
            data = self._rows[0]
        assert data is not None
        record = as_record(data)
        if isinstance(data, Record) and isinstance(data, Track) != setup.of_track:
            raise DataError(f"this is a model of {'a track' if setup.of_track else 'directions'}")
        if record.axial != setup.axial:
            raise DataError(f"this is a model of {setup.terms.nouns}, and the record's are not")
        steps = steps_of(record, setup.interval, ahead)
        steps = with_covariates(steps, record, covariates, setup.covariates)
        for note in steps.notes:
            warn_caller(note)
        return record, steps

    @in_float64
    def viterbi(self, record: Data | None = None, *, covariates: Covariates = None) -> Index:
        """The likeliest path of states.

        Args:
            record: a record or a track; by default the one that was fitted.
            covariates: their values in its rows.

        Returns:
            A state for each of the record's `rows`, used or not.
        """
        steps = self._steps(record, covariates)[1]
        return self._chain.viterbi(steps)[steps.places]

    @in_float64
    def probabilities(self, record: Data | None = None, *, covariates: Covariates = None) -> Floats:
        """The probability of each state in each row, given all the rows.

        Args:
            record: a record or a track; by default the one that was fitted.
            covariates: their values in its rows.

        Returns:
            (rows, states), for each of the record's `rows`, used or not.
        """
        steps = self._steps(record, covariates)[1]
        return self._chain.probabilities(steps)[steps.places]

    @in_float64
    def score(self, record: Data | None = None, *, covariates: Covariates = None) -> Floats:
        """How well each angle is predicted from the rows before it.

        Args:
            record: a record or a track; by default the one that was fitted.
            covariates: their values in its rows.

        Returns:
            For each of `record.angles`, its log-density per radian, over a bin of the fitted data.
        """
        record, steps = self._steps(record, covariates)
        scores = self._chain.scores(steps) + math.log(self._chain.setup.terms.fold)
        return scores[steps.places[record.table.status == USED]]

    @in_float64
    def residuals(
        self, record: Data | None = None, *, covariates: Covariates = None, seed: int = 0
    ) -> dict[str, Floats]:
        """Pseudo-residuals, which are standard normal and independent in time if the model holds.

        Each is the normal score of a value in its forecast from the rows before. An angle is
        counted from opposite the last direction, or without autoregression the mean direction; a
        turn, from straight back.

        Args:
            record: a record or a track; by default the one that was fitted.
            covariates: their values in its rows.
            seed: the random seed, which places a rounded value within its bin.

        Returns:
            "angle" and any "magnitude", for each of the record's `rows`; NaN where it has none.
        """
        steps = self._steps(record, covariates)[1]
        found = self._chain.residuals(steps, whole_number(seed, "the seed", 0))
        return {k: v[steps.places] for k, v in zip(("angle", "magnitude"), found, strict=False)}

    @in_float64
    def simulate(
        self, rows: int, seed: int = 0, *, match: bool = True, covariates: Covariates = None
    ) -> Record:
        """A synthetic record, with the fitted one's rounding, first time and interval.

        Args:
            rows: its length.
            seed: the random seed.
            match: give the path the record's own rose and speeds, by ranks, and with autoregressive
                von Mises states its pace of turning. Synthetic years then differ in their weather
                but not in their climate. A track is never matched.
            covariates: their values in its rows.

        Returns:
            A `Record`, or for a model of a track a planar `Track`.
        """
        margins = self._margins if match and not self._chain.setup.of_track else None
        rows = whole_number(rows, "rows", 3 if self._chain.setup.of_track else 1)
        return synthetic(self._chain, margins, self.data, rows, covariates, seed)

    @in_float64
    def forecast(
        self,
        record: Data | None = None,
        steps: int = 24,
        level: float = 0.9,
        *,
        covariates: Covariates = None,
        seed: int = 0,
    ) -> Prediction:
        """The steps that follow a record's last row, from 1,024 simulated paths.

        Args:
            record: one subject's rows so far; by default those that were fitted.
            steps: how far ahead.
            level: the probability of each interval.
            covariates: their values in its rows, and then in the steps ahead.
            seed: the random seed.

        Returns:
            A `Prediction`.
        """
        ahead = whole_number(steps, "steps", 1, 10_000)
        record, laid = self._steps(record, covariates, ahead)
        if record.subjects is not None and len(np.unique(record.subjects)) > 1:
            raise DataError("a forecast is of one subject: pass its rows, with record.select(mask)")
        return _prediction.forecast(self._chain, laid, ahead, checked_level(level), seed)

    @in_float64
    def gaps(
        self,
        record: Data | None = None,
        level: float = 0.9,
        *,
        covariates: Covariates = None,
        seed: int = 0,
    ) -> Prediction:
        """What `fill` puts in each missing or absent row, with its interval.

        Args:
            record: a record; by default the one that was fitted.
            level: the probability of each interval.
            covariates: their values in its rows.
            seed: the random seed.

        Returns:
            A `Prediction`, whose `rows` are those of the filled record.
        """
        own = self._with_gaps(record, covariates)
        return _prediction.gaps(self._chain, *own, checked_level(level), seed)

    def _with_gaps(self, record: Data | None, covariates: Covariates) -> tuple[Record, Steps]:
        if self._chain.setup.of_track:
            raise DataError("a track's gaps cannot be filled: its turns would miss the next fix")
        return self._steps(record, covariates)

    @in_float64
    def fill(
        self, record: Data | None = None, *, covariates: Covariates = None, seed: int = 0
    ) -> Record:
        """Fill the missing rows, and the times that have no row, from both sides of each gap.

        Args:
            record: a record; by default the one that was fitted.
            covariates: their values in its rows.
            seed: the random seed.

        Returns:
            A `Record` with the median direction and speed in each, which its `imputed` counts.
                Calm and variable rows stay as they were. `gaps` gives the intervals.
        """
        return _prediction.filled(self._chain, *self._with_gaps(record, covariates), seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, which `circjax.load` reads. It holds no rows or positions.

        Args:
            path: the file to write.
        """
        setup, point = self._chain
        content = {"format": FORMAT, "version": VERSION}
        content |= {f.name: getattr(self, f.name) for f in fields(self) if f.name[0] != "_"}
        content |= {
            "setup": vars(setup) | {"family": setup.family.name},
            "own_family": built_in().get(setup.family.name) is not setup.family,
            "names": [list(law.domains) for law in setup.laws],
            "point": point._asdict(),
            "standard_errors": self.standard_errors,
            "margins": self._margins._asdict(),
        }
        write_json(path, content)

    def _values(self) -> Values:
        setup = self._chain.setup
        angles = [name for name, domain in setup.domains.items() if domain.angle]
        return {
            **attributes(self, "states family magnitude autoregressive n parameter_count loglik"),
            **attributes(self, "aic bic converged at_bound transition initial coefficients"),
            **attributes(self, "mean_stays choice data notes cautions"),
            "angles": "turns, anticlockwise"
            if setup.of_track
            else f"{setup.terms.nouns}, clockwise",
            "step_seconds": setup.interval,
            "summary": in_degrees(self.summary, ("direction", "turn")),
            "parameters": in_degrees(self.parameters, angles),
            "standard_errors": in_degrees(self.standard_errors, angles),
        }

    def _brief(self) -> Sections:
        return brief_of(self, self._chain.setup)

    def _sections(self) -> Sections:
        return sections_of(self, self._chain.setup)


def parts_of(fit: HMMFit) -> tuple[Chain, Record, Steps]:
    """A fit's model and its rows, for a posterior or a figure."""
    return fit._chain, *fit._steps(None, None)

"""Many stations or seasons, fitted together and set side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from circjax._shared.compute import Progress
from circjax._shared.errors import DataError
from circjax._shared.results import Result, Sections, Table, Values, lines, listed, number
from circjax.analysis.data import Data, Resolution, as_sample
from circjax.analysis.fits import Settings
from circjax.analysis.ranking._compare import carry_out
from circjax.analysis.ranking._comparison import AT_BOUND, Comparison, on_circle
from circjax.analysis.ranking._plan import USUAL_SIZES, Families, Sizes, checked_ladders, plan_for
from circjax.analysis.ranking._prevailing import short_record_note
from circjax.records import Terms
from circjax.spaces import CIRCLE

_CRITERIA = {
    "r2": ("R²", ".5f"),
    "mape": ("MAPE (%)", ".2f"),
    "aic": ("AIC", ".1f"),
    "bic": ("BIC", ".1f"),
    "loglik": ("Log-likelihood", ".1f"),
}


@dataclass(frozen=True, repr=False)
class GroupComparison(Result):
    """The models of several stations or seasons, from `compare_groups`.

    Attributes:
        groups: the `Comparison` of each group, by its name.
        skipped: the reason for each group that could not be fitted.
    """

    groups: dict[str, Comparison]
    skipped: dict[str, str]

    def table(self, criterion: str = "r2", family: str = "mixture") -> dict[str, dict[int, float]]:
        """Tabulate one criterion by group and by the model's size.

        Args:
            criterion: "r2", "mape", "aic", "bic" or "loglik".
            family: "mixture", "nnts", or the name of a single family, whose size is given as 0.

        Returns:
            For each group's name, a dict of the criterion by size.
        """
        if criterion not in _CRITERIA:
            raise DataError(
                f"the criterion must be one of {', '.join(_CRITERIA)}, not {criterion!r}"
            )
        return {
            name: {
                fit.size or 0: fit.goodness()["mape"]
                if criterion == "mape"
                else getattr(fit, criterion)
                for fit in group.models
                if fit.family == family
            }
            for name, group in self.groups.items()
        }

    def _values(self) -> Values:
        return {
            "groups": [{"name": name} | group.to_dict() for name, group in self.groups.items()],
            "skipped": self.skipped,
            "tables": {
                criterion: {
                    name: {str(size): v for size, v in row.items()}
                    for name, row in self.table(criterion).items()
                }
                for criterion in _CRITERIA
            },
        }

    def _summary(self) -> Table:
        terms = {name: Terms.of(group.data) for name, group in self.groups.items()}
        rows = [
            [
                name,
                f"{g.data.used:,}",
                f"{g.dependence.effective_rows:,.0f}",
                g.best.name,
                ", ".join(f"{terms[name].angle(p.direction)} ({p.share:.0%})" for p in g.prevailing)
                or "none",
            ]
            for name, g in self.groups.items()
        ]
        peaks = f"prevailing (rows within {next(iter(terms.values())).near})"
        header = "group", "rows", "effective", "model", peaks
        return Table(header, rows, "Best model of each group", main=len(header))

    def _by_size(self, criterion: str) -> Table | None:
        values, (title, spec) = self.table(criterion), _CRITERIA[criterion]
        sizes = sorted({size for row in values.values() for size in row})
        rows = [[name, *(number(row.get(h), spec) for h in sizes)] for name, row in values.items()]
        header = "group", *(f"H = {size}" for size in sizes)
        return Table(header, rows, f"{title} by number of components") if sizes else None

    def _notes(self) -> list[str]:
        notes = [f"{name} was not fitted: {reason}." for name, reason in self.skipped.items()]
        by_note: dict[str, list[str]] = {}
        for name, group in self.groups.items():
            assumed = [] if group.dependence.dependent else [str(group.dependence)]
            for note in assumed + group.notes:
                by_note.setdefault(note, []).append(name)
        return notes + [f"{', '.join(names)}: {note}" for note, names in by_note.items()]

    def _brief(self) -> Sections:
        by_note: dict[str, list[str]] = {}
        for name, why in self.skipped.items():
            by_note.setdefault(f"Not fitted: {why}.", []).append(name)
        for name, group in self.groups.items():
            short, best = short_record_note(group._sample), group.best
            notes = [note for note in group.notes if note not in (short, AT_BOUND)]
            notes += [] if group.dependence.dependent else [group.dependence.note]
            notes += ["Too short a record to generalise from."] * bool(short)
            notes += ["The best model has a parameter at its bound."] * best.at_bound
            for note in notes:
                by_note.setdefault(note, []).append(name)
        return {
            "summary": self._summary(),
            "notes": lines(*(f"{listed(names)}: {note}" for note, names in by_note.items())),
        }

    def _sections(self) -> Sections:
        tables = {criterion: self._by_size(criterion) for criterion in ("r2", "mape", "bic")}
        return {"summary": self._summary(), **tables, "notes": self._notes()}


def compare_groups(
    groups: Mapping[str, Data],
    components: Sizes = USUAL_SIZES,
    orders: Sizes = USUAL_SIZES,
    resolution: Resolution = "auto",
    max_concentration: float | None = None,
    seed: int = 0,
    *,
    independent: bool = False,
    progress: Progress | bool = False,
    families: Families = (),
    mixtures_of: Families = "von_mises",
    background: bool = False,
) -> GroupComparison:
    """Run `compare` on each of many stations, or of the groups from `split`.

    A size for which a group has too few rows is left out of that group, with a note.

    Args:
        groups: each group's name, and its `Record` or (n,) angles in radians.
        components: the numbers of mixture components to try; () for no mixture.
        orders: the orders of nonnegative trigonometric sum (NNTS) to try; () for none.
        resolution: the step in radians that the angles were rounded to; 0 for exact angles. By
            default it is detected.
        max_concentration: an upper bound on each component's κ. By default it is set from the data,
            so that no component can collapse onto a few rows.
        seed: the random seed of the starting values.
        independent: ignore subjects and serial dependence.
        progress: True for a line on standard error, or a function of (task, done, total).
        families: more families to fit, each a `Family` or a name; "all" for every built-in one.
        mixtures_of: the families whose mixtures to fit.
        background: give each mixture a uniform component too.

    Returns:
        A `GroupComparison`.
    """
    if not hasattr(groups, "items"):
        raise DataError("the groups must be a dict of names and their data, such as split returns")
    ladders = checked_ladders(CIRCLE, 2, components, orders, families, mixtures_of, background)
    samples, skipped = {}, {}
    for name, data in groups.items():
        try:
            sample = as_sample(data, None, resolution, independent)
            sample.require_spread()
            samples[str(name)] = sample
        except DataError as error:
            skipped[str(name)] = str(error)
    if not samples:
        raise DataError(f"no group can be fitted: {skipped or 'there are none'}")
    plans = [plan_for(sample, ladders) for sample in samples.values()]
    found = carry_out(plans, Settings.checked(max_concentration, seed), progress)
    comparisons = map(on_circle, samples.values(), found, (plan.notes for plan in plans))
    return GroupComparison(dict(zip(samples, comparisons, strict=True)), skipped)

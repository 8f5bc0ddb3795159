"""Which tests suit some data, and why."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from circjax._shared.errors import DataError, DataWarning
from circjax.analysis.hypothesis._dependent import are_dependent
from circjax.analysis.hypothesis._equal_means import watson_williams_test
from circjax.analysis.hypothesis._groups import (
    common_median_test,
    equal_concentration_test,
    mardia_watson_wheeler_test,
    watson_two_sample_test,
)
from circjax.analysis.hypothesis._pool import Groups, group_samples
from circjax.analysis.hypothesis._significance import Significance
from circjax.analysis.hypothesis._uniformity import rayleigh_test


class Choice(NamedTuple):
    """A test's result, or None if it does not suit the data."""

    name: str
    result: Significance | None
    why: str

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "run": self.result is not None, "why": self.why}

    def __str__(self) -> str:
        head = self.result.full().splitlines()[0] if self.result else f"{self.name}: not run"
        return f"{head}\n  {self.why}"


def attempt(name: str, test: Callable[[], Significance], why: str) -> Choice:
    """The test, unless it refuses the data."""
    try:
        return Choice(name, test(), why)
    except DataError as error:
        return Choice(name, None, f"{str(error)[0].upper()}{str(error)[1:]}.")


def _means(samples: list[Any], independent: bool) -> Choice:
    name = "Watson-Williams test"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        found = attempt(name, partial(watson_williams_test, samples, independent=independent), "")
    if found.result is None:
        return found
    faults = [n.rpartition(": ")[2] for n in found.result.notes if "assumptions fail" in n]
    if are_dependent(samples):
        return found._replace(why="The rows are dependent, so their own scatter gives the p-value.")
    if found.result.effective_rows is not None:
        return found._replace(why=f"Welch's form is used, since {(faults or ['κ is under 2.'])[0]}")
    if faults:
        return Choice(name, None, f"A group is too small for Welch's form, and {faults[0]}")
    return found._replace(why="The groups are concentrated, and about equally so, as it assumes.")


def tests_of_groups(groups: Groups, independent: bool, **options: Any) -> list[Choice]:
    """Tests of the whole distribution, the spread and the centre, where each has a meaning."""
    samples: list[Any] = group_samples(groups, None, independent)
    choices = [
        attempt(
            "Watson's two-sample U² test",
            partial(watson_two_sample_test, *samples, **options),
            "There are two groups, and it shows a difference of any kind between them.",
        )
        if len(samples) == 2
        else Choice(
            "Watson's two-sample U² test", None, f"There are {len(samples)} groups, not 2."
        ),
        attempt(
            "Mardia-Watson-Wheeler test",
            partial(mardia_watson_wheeler_test, samples, **options),
            "It uses only ranks, so it suits any shape. It shows a change of direction or spread.",
        ),
        attempt(
            "Levene's test",
            partial(equal_concentration_test, samples, **options),
            "It compares spreads alone, each about its own mean, and assumes no family.",
        ),
    ]
    directed = sum(rayleigh_test(sample).p_value <= 0.05 for sample in samples)
    if not directed:
        why = "No group shows a mean direction in Rayleigh's test, so none has a centre to compare."
        return [
            *choices,
            *(Choice(f"{n} test", None, why) for n in ("Fisher's", "Watson-Williams")),
        ]
    why = (
        f"{directed} of the {len(samples)} groups show a mean direction in Rayleigh's test. This "
        "compares their centres, and assumes no family."
    )
    median = attempt("Fisher's test", partial(common_median_test, samples, **options), why)
    return [*choices, median, _means(samples, independent)]

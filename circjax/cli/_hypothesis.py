"""The `test` command."""

import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial

import circjax
from circjax._shared.errors import DataError, DataWarning
from circjax._shared.results import Result, Sections, Table, Values, lines, listed
from circjax.analysis.data import LEFT_OVER, allowance
from circjax.analysis.hypothesis import Choice, Significance, attempt, tests_of_groups
from circjax.cli._common import Combined, given, record_and_groups
from circjax.records import Record, provenance


def _direction(text: str) -> float:
    """Degrees, a compass point or a time of day."""
    try:
        return float(Record.from_angles([text], units="degrees").table.angles[0])
    except DataError:
        raise DataError(f"--direction {text!r} is no number, compass point or time") from None


def _of_one_sample(args: Namespace, record: Record) -> tuple[list[Significance], list[Choice]]:
    """The tests that suit any record, and those that may refuse it."""
    options = given(args, "independent", "seed", "simulations")
    von_mises = circjax.fit_family(record, "von_mises", independent=args.independent)
    tests = [circjax.rayleigh_test(record, independent=args.independent)]
    tests += [
        f(data, **options)
        for data in (record, von_mises)
        for f in (circjax.kuiper_test, circjax.watson_test)
    ]
    nnts = circjax.nnts_uniformity_test(record, args.order, **given(args, "independent", "seed"))
    tests.insert(3, nnts)
    if args.direction is not None:
        expected = _direction(args.direction)
        tests.append(circjax.v_test(record, expected, independent=args.independent))
    others = {
        "Rao's spacing test": circjax.rao_spacing_test,
        "Hodges-Ajne test": circjax.hodges_ajne_test,
        "Pewsey's test": circjax.symmetry_test,
    }
    choices = [attempt(name, partial(f, record, **options), "") for name, f in others.items()]
    return tests + [c.result for c in choices if c.result], [c for c in choices if not c.result]


def _unsuited_means(groups: dict[str, Record], why: str, independent: bool) -> list[Significance]:
    """Programs read the Watson-Williams test as the last of `tests`, whether it suits or not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        means = attempt(
            "", partial(circjax.watson_williams_test, groups, independent=independent), ""
        ).result
    return [replace(means, notes=(*means.notes, f"Do not rely on it. {why}"))] if means else []


def _verdicts(tests: list[Significance], opening: str) -> list[str]:
    """Which hypotheses fall at the 5% level, and by how many of their tests."""
    votes: dict[str, list[bool]] = {}
    for result in tests:
        votes.setdefault(result.hypothesis, []).append(result.p_value <= 0.05)
    fallen = [
        name + f" ({sum(own)} of {len(own)} tests)" * (len(own) > 1)
        for name, own in votes.items()
        if any(own)
    ]
    standing = [name for name, own in votes.items() if not any(own)]
    verdicts = {"rejected at the 5% level": fallen, "not rejected": standing}
    return [f"{opening}, {word}: {'; '.join(own)}." for word, own in verdicts.items() if own]


def _summary(
    record: Record, tests: list[Significance], refused: list[Choice], choices: list[Choice]
) -> Sections:
    between = [choice.result for choice in choices if choice.result]
    rows = [
        (
            own.name.rstrip(","),
            own.hypothesis,
            f"{'≤ ' * ('upper bound' in own.method)}{own.p_value:.3g}",
        )
        for own in tests + between
    ]
    unrun = [choice.name for choice in refused + choices if not choice.result]
    notes = (
        note for own in tests + between for note in own.notes if "assumptions fail" not in note
    )
    return {
        "answer": lines(
            *_verdicts(tests, "For all rows"), *_verdicts(between, "Between the groups")
        ),
        "tests": Table(("test", "hypothesis", "p"), rows, main=3),
        "notes": lines(
            provenance(record),
            *map(allowance, dict.fromkeys(notes)),
            f"Not run, as they do not suit the data: {listed(unrun, 8)}." * bool(unrun),
        ),
    }


def test(args: Namespace) -> Result:
    record, groups = record_and_groups(args)
    tests, refused = _of_one_sample(args, record)
    alone, heads = list(tests), [result.full().splitlines()[0] for result in tests]
    notes = dict.fromkeys(note for result in tests for note in result.notes)
    parts: list[tuple[str, Result | str]] = [("", record)]
    parts += [("", text) for text in (lines(*heads, *map(str, refused)), *notes)]
    choices = []
    if groups:
        compared = {name: part for name, part in groups.items() if name != LEFT_OVER}
        choices = tests_of_groups(compared, args.independent, **given(args, "seed", "simulations"))
        tests += [choice.result for choice in choices if choice.result]
        title = "groups: " + ", ".join(f"{name} ({part.used:,})" for name, part in compared.items())
        more = dict.fromkeys(note for result in tests for note in result.notes if note not in notes)
        parts += [
            (title, "\n".join(map(str, choices))),
            *(("", note) for note in more if "assumptions fail" not in note),
        ]
        if not choices[-1].result:
            tests += _unsuited_means(compared, choices[-1].why, args.independent)
    reasons = [choice.to_dict() for choice in refused + choices]
    fields: Values = {"data": record.to_dict(), "tests": tests, "choices": reasons}
    return Combined(parts, fields, short=partial(_summary, record, alone, refused, choices))

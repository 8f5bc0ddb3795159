"""The report on a comparison of models on the circle."""

import os
from functools import partial
from typing import Any, cast

import numpy as np

from circjax.analysis.data import describe
from circjax.analysis.hypothesis import rayleigh_test, watson_test
from circjax.analysis.ranking import Comparison, GroupComparison, none_found, short_record_note
from circjax.analysis.smoothing import kernel_density
from circjax.plot import _circular, _summaries
from circjax.plot._axes import require
from circjax.plot._page import Draw, figure_grid, paragraphs, table, tag, write_page

_LEGEND = (
    "Best first. k is the number of parameters. "
    "Chord, distance, MAPE and error compare each angle with the model's quantile of its rank. "
    "MAPE divides by the angle, so it is meaningless near 0; the error is not."
)


def _beside_the_kernel(draw: Draw, fits: Any, **options: Any) -> Any:
    """The fits and the kernel density of their rows, unless those are all alike."""
    listed = _circular._listed(fits)
    sample = listed[0]._sample
    return draw(listed + ([kernel_density(sample)] if len(sample.angles) > 1 else []), **options)


def figures_of(
    comparison: Comparison, whole: Comparison | None = None
) -> dict[str, tuple[str, Draw]]:
    """The standard figures by file name, each with its caption.

    A group's rose takes the speed classes of the `whole`, so that a colour means the same in all.
    """
    terms = comparison.data._terms
    speeds = _circular.speed_edges((whole or comparison).data.speeds) or None
    figures: dict[str, tuple[str, Draw]] = {
        "rose": (
            "Wind rose: the share of used rows from each sector"
            if terms.kind == "wind"
            else "The share of used rows in each sector",
            partial(_circular.rose, comparison.best._sample, speeds=speeds),
        ),
        "density": (
            "The best model's density round the circle, and the kernel density",
            partial(_beside_the_kernel, _circular.density, comparison.best),
        ),
        "histogram": (
            "The best model of each leading family, and the kernel density",
            partial(_beside_the_kernel, _circular.histogram, comparison),
        ),
        "cdf": (
            f"Cumulative distributions from {terms.origin}",
            partial(_circular.cdf, comparison),
        ),
        "qq": ("Q-Q plot: a good model lies on the diagonal", partial(_circular.qq, comparison)),
    }
    for name, title in _summaries._CRITERIA.items() if len(comparison.models) > 4 else ():
        figures[name] = (
            f"{title} against model size",
            partial(_summaries.criteria, comparison, cast(Any, name)),
        )
    return figures


def _directions(comparison: Comparison) -> str:
    terms = comparison.data._terms
    peaks = [
        f"{terms.angle(p.direction)} ({p.share:.0%} of rows within {terms.near})"
        for p in comparison.prevailing
    ]
    if not peaks:
        return none_found(comparison._sample).lower()
    if terms.kind != "wind" or terms.axial:
        return f"the {terms.nouns} gather round {', then round '.join(peaks)}."
    if len(peaks) == 1:
        return f"the wind has one prevailing direction, from {peaks[0]}."
    return f"the wind blows mainly from {peaks[0]}, then from {' and '.join(peaks[1:])}."


def _finding(comparison: Comparison, groups: GroupComparison | None) -> list[str]:
    best, record, opening = comparison.best, comparison.data, _directions(comparison)
    texts = [opening[0].upper() + opening[1:], *filter(None, [short_record_note(best._sample)])]
    texts += [
        f"{name}: {_directions(group)}" for name, group in (groups.groups if groups else {}).items()
    ]
    texts.append(
        f"Shares are of the {record.used:,} used rows"
        + ", by their weights" * (record.weights is not None)
        + f"; {record.calm:,} more were calm" * (record.kind == "wind")
        + f". The model chosen is {best._title}: of "
        f"{len(comparison.models)} models, it is expected to predict unseen data best."
    )
    return texts + [f"Caution: {text}." for text in best._cautions()]


def _group_sections(groups: GroupComparison, whole: Comparison) -> str:
    tables = "".join(
        tag("h3", title) + table(*content) for title, content in groups._tables().items()
    )
    figures = [
        (kind, (f"{name}: {caption}", draw))
        for name, group in groups.groups.items()
        for kind, (caption, draw) in figures_of(group, whole).items()
        if kind in ("rose", "histogram")
    ]
    return tag("h2", "Groups") + tables + paragraphs(groups._notes()) + figure_grid(figures)


def report(
    comparison: Comparison, path: str | os.PathLike[str], groups: GroupComparison | None = None
) -> None:
    """Write the finding, the data's accounts, the figures and the tables as one HTML file."""
    require(isinstance(comparison, Comparison), comparison, "the result of compare")
    require(isinstance(groups, GroupComparison | None), groups, "the result of compare_groups")
    record, best = comparison.data, comparison.best
    terms, of_wind = record._terms, record.kind == "wind"
    title = (
        "Wind report" if of_wind else f"Report on {terms.nouns}"
    ) + f": {record.source}" * bool(record.source)
    summary = describe(best._sample)  # type: ignore[arg-type]
    accounts = [
        (name, f"{getattr(record, name):,}", f"{getattr(record, name) / record.rows:.1%}")
        for name in ("used", "calm", "variable", "missing", "rows")
        if of_wind or name not in ("calm", "variable") or getattr(record, name)
    ]
    sectors = zip(
        np.arange(16) * np.pi / 8 / terms.fold, summary.sectors, best.sector_shares(), strict=True
    )
    tests = [rayleigh_test(best._sample), watson_test(best)] if best.n >= 2 else []  # type: ignore[arg-type]
    body = [
        f'<section id="finding">{paragraphs(_finding(comparison, groups))}</section>',
        table(*comparison._prevailing_rows()) if comparison.prevailing else "",
        tag("h2", "The data"),
        paragraphs([*str(record).splitlines(), *(f"Warning: {text}" for text in record.warnings)]),
        table(("rows", "number", "share"), [*accounts[:-1], ("all", *accounts[-1][1:])]),
        tag("h2", "Figures"),
        figure_grid(figures_of(comparison).items()),
        _group_sections(groups, comparison) if groups else "",
        tag("h2", "Models"),
        table(*comparison._ranking_rows()),
        paragraphs([_LEGEND, *comparison._choice(), *comparison.notes]),
        tag("h3", f"The chosen model, {best.name}, with standard errors"),
        table(*best._parameter_rows()),
        paragraphs(best._error_notes()),
        tag("h3", "Tests"),
        paragraphs(str(test).splitlines()[0] for test in tests),
        tag("h2", "Summaries and sectors"),
        table(("summary", "value"), summary._summary_rows()),
        table(
            ("sector", "observed", "fitted"),
            [(terms.angle(c), f"{o:.1%}", f"{f:.1%}") for c, o, f in sectors],
        ),
    ]
    footer = " Directions are those the wind blows from, clockwise from north." * of_wind
    write_page(path, title, body, footer)

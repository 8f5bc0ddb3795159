"""The report on a comparison of models on the circle."""

import os
from functools import partial
from itertools import chain
from typing import Any, cast

import numpy as np

from circjax._shared.results import Block, Table, sections
from circjax.analysis.data import describe
from circjax.analysis.fits import CircularFit, estimate_of
from circjax.analysis.hypothesis import rayleigh_test, watson_test
from circjax.analysis.ranking import (
    Comparison,
    GroupComparison,
    short_record_note,
    where_they_gather,
)
from circjax.analysis.smoothing import kernel_density
from circjax.plot import _circular, _summaries
from circjax.plot._axes import require
from circjax.plot._page import Draw, figure_grid, finding, html, models, tag, write_page
from circjax.records import Terms

_LEGEND = (
    "Best first. k is the number of parameters. "
    "Chord, distance, MAPE and error compare each angle with the model's quantile of its rank. "
    "MAPE divides by the angle, so it is meaningless near 0; the error is not."
)


def _beside_the_kernel(draw: Draw, fits: CircularFit | Comparison, **options: object) -> object:
    """The fits and the kernel density of their rows, unless those are all alike."""
    listed = _circular._listed(fits)
    sample = estimate_of(listed[0]).sample
    kernel = [kernel_density(sample)] if len(sample.angles) > 1 else []  # type: ignore[arg-type]
    return draw(listed + kernel, **options)


def figures_of(
    comparison: Comparison, whole: Comparison | None = None
) -> dict[str, tuple[str, Draw]]:
    """The standard figures by file name, each with its caption.

    A group's rose takes the speed classes of the `whole`, so that a colour means the same in all.
    """
    terms = Terms.of(comparison.data)
    speeds = _circular.speed_edges((whole or comparison).data.speeds) or None
    figures: dict[str, tuple[str, Draw]] = {
        "rose": (
            "Wind rose: the share of used rows from each sector"
            if terms.kind == "wind"
            else "The share of used rows in each sector",
            partial(_circular.rose, estimate_of(comparison.best).sample, speeds=speeds),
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


def _finding(comparison: Comparison, groups: GroupComparison | None) -> list[Block]:
    best, record, opening = comparison.best, comparison.data, where_they_gather(comparison)
    estimate, shares = estimate_of(best), f"Shares are of the {record.used:,} used rows"
    texts = [opening[0].upper() + opening[1:], *filter(None, [short_record_note(estimate.sample)])]
    texts += [
        f"{name}: {where_they_gather(group)}"
        for name, group in (groups.groups if groups else {}).items()
    ]
    if record.weights is not None:
        shares += ", by their weights"
    if record.kind == "wind":
        shares += f"; {record.calm:,} more were calm"
    texts.append(
        f"{shares}. The model chosen is {estimate.model.title}: of "
        f"{len(comparison.models)} models, it is expected to predict unseen data best."
    )
    return [*texts, *sections(best)["cautions"]]


def _group_sections(groups: GroupComparison, whole: Comparison) -> str:
    figures = [
        (kind, (f"{name}: {caption}", draw))
        for name, group in groups.groups.items()
        for kind, (caption, draw) in figures_of(group, whole).items()
        if kind in ("rose", "histogram")
    ]
    return tag("h2", "Groups") + html(*chain(*sections(groups).values())) + figure_grid(figures)


def report(
    comparison: Comparison, path: str | os.PathLike[str], groups: GroupComparison | None = None
) -> None:
    """Write the finding, the data's accounts, the figures and the tables as one HTML file."""
    require(isinstance(comparison, Comparison), comparison, "the result of compare")
    require(isinstance(groups, GroupComparison | None), groups, "the result of compare_groups")
    record, best = comparison.data, comparison.best
    terms, of_wind, parts = Terms.of(record), record.kind == "wind", sections(comparison)
    sample: Any = estimate_of(best).sample
    summary = describe(sample)
    accounts = [
        (name, f"{getattr(record, name):,}", f"{getattr(record, name) / record.rows:.1%}")
        for name in ("used", "calm", "variable", "missing", "rows")
        if of_wind or name not in ("calm", "variable") or getattr(record, name)
    ]
    sectors = zip(
        np.arange(16) * np.pi / 8 / terms.fold, summary.sectors, best.sector_shares(), strict=True
    )
    shares = [(terms.angle(c), f"{o:.1%}", f"{f:.1%}") for c, o, f in sectors]
    tests = [rayleigh_test(sample), watson_test(best)] if best.n >= 2 else []
    body = [
        finding(*_finding(comparison, groups)),
        html(*parts["prevailing"]) if comparison.prevailing else "",
        tag("h2", "The data"),
        html(*parts["data"], *(f"Warning: {text}" for text in record.warnings)),
        html(Table(("rows", "number", "share"), [*accounts[:-1], ("all", *accounts[-1][1:])])),
        tag("h2", "Figures"),
        figure_grid(figures_of(comparison).items()),
        _group_sections(groups, comparison) if groups else "",
        models(parts, best.name, _LEGEND),
        tag("h3", "Tests"),
        html(*(test.full().splitlines()[0] for test in tests)),
        tag("h2", "Summaries and sectors"),
        html(*sections(summary)["summary"], Table(("sector", "observed", "fitted"), shares)),
    ]
    title = "Wind report" if of_wind else f"Report on {terms.nouns}"
    write_page(path, title, record.source, body, of_wind)

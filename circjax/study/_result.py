"""The result of a study, as a tidy table."""

from __future__ import annotations

import json
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from circjax._shared.angles import Floats, centre
from circjax._shared.errors import DataError
from circjax._shared.results import (
    HEIGHT,
    Result,
    Sections,
    Table,
    Values,
    attributes,
    number,
    sections,
    write_csv,
)
from circjax.study import _paper
from circjax.study._figures import contrast
from circjax.study._moments import Moments
from circjax.study._quantities import Quantity
from circjax.study._returns import is_p_value, stem

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]


def near_truth(row: Row, value: float) -> float:
    """A value to show beside a row's truth: an angle takes the turn that lies nearest it."""
    if math.isnan(row.get("resultant", math.nan)) or math.isnan(row["truth"]):
        return value
    return float(row["truth"] + centre(value - row["truth"]))


def shown_figure(row: Row, figure: str) -> tuple[float, float]:
    """A figure as it is printed or drawn, and its Monte Carlo standard error."""
    return near_truth(row, row[figure]) if figure == "mean" else row[figure], row[f"{figure}_se"]


def _joined(cell: Row, row: Row) -> Row:
    return {(f"cell_{key}" if key in row else key): value for key, value in cell.items()} | row


class Pair(NamedTuple):
    """Two methods' joint sums in one cell, for each quantity that they share."""

    cell: int
    methods: tuple[str, str]
    quantities: list[tuple[Quantity, Quantity]]
    moments: Moments


@dataclass(frozen=True, repr=False)
class Study(Result):
    """The results of a simulation study. `rows` and `to_pandas()` give them as one table.

    Each estimated `quantity` of each `method` in each cell has its `truth`, `mean`, `sd`, `bias`
    and `rmse`. With an `Interval` it has `coverage`, and `power`: the share of intervals that
    exclude the null value. A p-value's `power` is the share that reject, which is the test's level
    in a cell where its hypothesis is true. `se_ratio` is the stated standard error over the actual
    one. A name that ends in `_se` is the Monte Carlo standard error of that figure. A method's
    failed replicates are counted in `failed`, and in no other of its figures.

    For an angle, `mean` and `sd` are circular, `resultant` is the estimates' mean resultant length,
    and `bias` and `rmse` are arcs in radians. `mean` is kept in [0, 2π), and printed within π of
    the truth.

    If each replicate has its own truth, `truth` is their mean and `sd` is that of the errors. An
    angle's `truth` and `mean` are then undefined.

    Attributes:
        name: the study's name.
        seed: its random seed.
        replicates: the number of replicates asked for in each cell.
        dtype: the floating type that it ran in.
        device: the devices that it ran on.
        conditions: each cell's conditions, as a dict.
        figures: for each cell, a dict of figures for each method and quantity.
        draws: with `keep=True`, each cell's estimates by quantity, with NaN for a failed replicate.
            If the methods were a dict, they are by method and then by quantity.
        notes: what a checkpoint of an earlier version means for the figures; usually nothing.
        methods: for a dict of methods or for plain Python, a dict for each `cell` and `method`: its
            `replicates`, how many `failed`, the `seconds` that they took in all, and the first
            failure's message as `error`. Times are kept out of `rows`, which a seed reproduces.
            They leave out simulating and compiling, but plain Python's include its first call.
    """

    name: str
    seed: int
    replicates: int
    dtype: str
    device: str
    conditions: list[Row]
    figures: list[list[Row]]
    draws: list[dict[str, Any]] | None
    notes: tuple[str, ...] = ()
    methods: tuple[Row, ...] = field(default=(), kw_only=True)
    _pairs: tuple[Pair, ...] = field(default=(), kw_only=True, compare=False)
    # For each cell, the (3, rows, replicates) lower ends, upper ends and truths beside its draws.
    _kept: tuple[Floats, ...] = field(default=(), kw_only=True, compare=False)
    _FIGURES: ClassVar[tuple[str, ...]] = "mean", "bias", "rmse", "coverage", "power", "se_ratio"
    _COUNT: ClassVar = "failed"

    @property
    def failed(self) -> int:
        """The replicates that failed, in all cells and for all methods."""
        return sum(failures(self).values())

    @property
    def rows(self) -> list[Row]:
        """A dict of conditions and figures for each cell, method and quantity.

        A condition that has the name of a figure gets the prefix `cell_`.
        """
        return [_joined(cell, row) for cell, row in each_row(self)]

    def contrasts(self, reference: str) -> Contrasts:
        """Every other method less this one, on the replicates in which neither failed.

        Since they share their data, a difference is known far better than either figure.

        Args:
            reference: the name of one of the methods.

        Returns:
            The `Contrasts`, for each quantity that a method shares with the reference.
        """
        names = [name for name in failures(self) if name]
        if len(names) < 2 or reference not in names:
            raise DataError(
                f"contrasts need two methods or more, with {reference!r} among them; "
                f"this study has {names or 'one'}"
            )
        figures: list[list[Row]] = [[] for _ in self.conditions]
        for cell, methods, quantities, (count, means, products) in self._pairs:
            turned = methods[0] == reference
            label = {"method": methods[turned], "reference": reference}
            for pair, *sums in zip(quantities, means, products, strict=True):
                if reference in methods:
                    figures[cell].append(label | contrast(pair, turned, count, *sums))
        if not any(figures):
            raise DataError(f"no other method returns an estimate of the same name as {reference}")
        shared = attributes(self, "name seed replicates dtype device conditions notes")
        return Contrasts(**shared, figures=figures, draws=None)  # type: ignore[arg-type]

    def estimates(self) -> pd.DataFrame:
        """Each replicate's estimates, from a study that was run with `keep=True`.

        Returns:
            A pandas DataFrame of the conditions, `method`, `quantity`, `replicate`, `estimate`, an
                interval's `low` and `high` ends, and `truth`. A failed replicate's are NaN.
        """
        import pandas as pd

        frames = []
        for cell, row, kept in each_kept(self):
            labels = {name: row[name] for name in ("method", "quantity") if name in row}
            columns = {"replicate": np.arange(kept.shape[1])}
            columns |= zip(("estimate", "low", "high", "truth"), kept, strict=True)
            same = {name: [value] * kept.shape[1] for name, value in cell.items()}
            frames.append(pd.DataFrame(_joined(same, labels | columns)))
        return pd.concat(frames, ignore_index=True)

    def to_pandas(self) -> pd.DataFrame:
        """The results as a pandas DataFrame.

        Returns:
            `rows`, with a row for each cell, method and quantity.
        """
        import pandas as pd

        return pd.DataFrame(self.rows)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `rows` as CSV.

        Args:
            path: the file to write.
        """
        write_csv(path, self.rows)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict()` as JSON.

        Args:
            path: the file to write.
        """
        Path(path).write_text(json.dumps(self.to_dict(), indent=1) + "\n", encoding="utf-8")

    def to_markdown(self, figures: Sequence[str] = (), quantities: Sequence[str] = ()) -> str:
        """The table for a paper, with the methods side by side.

        Each figure has its Monte Carlo standard error in brackets, which also sets its decimals.

        Args:
            figures: those to show, such as "bias"; by default, those that the study prints.
            quantities: the estimates to show; by default, likewise.

        Returns:
            A Markdown table.
        """
        return _paper.markdown(self._for_paper(figures, quantities))

    def to_latex(self, figures: Sequence[str] = (), quantities: Sequence[str] = ()) -> str:
        """The table of `to_markdown`, for LaTeX.

        Args:
            figures: those to show, such as "bias"; by default, those that the study prints.
            quantities: the estimates to show; by default, likewise.

        Returns:
            A `tabular`, which needs the package booktabs.
        """
        return _paper.latex(self._for_paper(figures, quantities))

    def _for_paper(self, figures: Sequence[str], quantities: Sequence[str]) -> _paper.Layout:
        figures, quantities = ([v] if isinstance(v, str) else v for v in (figures, quantities))
        varying, entries, failed = varying_conditions(self), [], []
        for cell, row in chosen_rows(self, quantities, figures):
            place = row.get("method"), tuple(cell.get(name, "") for name in varying)
            for figure in figures or telling_figures(self, row):
                shown = shown_figure(row, figure)
                entries.append(_paper.Entry(row["quantity"], *place, figure, *shown))
            quantity = "" if "method" in row else row["quantity"]
            failed.append(_paper.Entry(quantity, *place, "failed", row.get("failed", 0), None))
        return _paper.laid_out(varying, entries + failed * any(entry.value for entry in failed))

    def _values(self) -> Values:
        names = "name seed replicates dtype device failed notes rows" + " methods" * bool(
            self.methods
        )
        return attributes(self, names)

    def _headline(self) -> str:
        counts = sorted({rows[0]["replicates"] for rows in self.figures})
        count = " to ".join(f"{n:,}" for n in sorted({counts[0], counts[-1]}))
        return (
            f"{self.name}: {count} replicates a cell, seed {self.seed}, "
            f"{self.dtype} on {self.device}; {self.failed:,} failed"
        )

    def _table(self) -> Table:
        rows, varying = chosen_rows(self), varying_conditions(self)
        told = [telling_figures(self, row) for _, row in rows]
        shown = [name for name in self._FIGURES if any(name in own for own in told)]
        labels = [name for name in ("method",) if name in rows[0][1]]
        truths = ["truth"] * any(not math.isnan(row.get("truth", math.nan)) for _, row in rows)

        def figure(row: Row, name: str) -> str:
            value, error = shown_figure(row, name)
            return f"{value:z.4f} ± {number(error, '.4f')}"

        texts = [
            [
                row["quantity"],
                *(cell.get(name, "") for name in varying),
                *(row[name] for name in labels),
                *(number(row[name], ".4g") for name in truths),
                *(figure(row, name) if name in own else "-" for name in shown),
                row[self._COUNT],
            ]
            for (cell, row), own in zip(rows, told, strict=True)
        ]
        names = ["quantity", *varying, *labels, *truths]
        return Table([*names, *shown, self._COUNT], texts, main=len(names) + 1)

    def _ranges(self, figures: Sequence[str]) -> Table:
        """Each figure's least and greatest value over the cells."""
        groups: dict[str, list[Row]] = {}
        for _, row in chosen_rows(self):
            groups.setdefault(f"{row['quantity']} {row.get('method', '')}".strip(), []).append(row)

        def span(rows: list[Row], name: str) -> str:
            own = [shown_figure(r, name)[0] for r in rows if name in telling_figures(self, r)]
            return f"{min(own):z.3g} to {max(own):z.3g}" if own else "-"

        spans = [[label, *(span(own, name) for name in figures)] for label, own in groups.items()]
        title = f"From least to greatest, over the {len(self.conditions):,} cells"
        return Table(["quantity", *figures], spans, title)

    def _brief(self) -> Sections | None:
        parts = sections(self)
        (table,) = parts["figures"]
        assert isinstance(table, Table)
        long = len(table.rows) > HEIGHT - 10 and len(self.conditions) > 1
        if not long and table.narrowed() is table:
            return None
        # Beside the truth and the bias, the mean says nothing new.
        biased = all(
            math.isnan(r["mean"]) or not math.isnan(r["bias"]) for _, r in chosen_rows(self)
        )
        table = table.without(*["mean"] * biased, *["failed"] * (not self.failed))
        ranges = [self._ranges([n for n in table.header if n in self._FIGURES])] if long else []
        return {**parts, "figures": [*ranges, table]}

    def _sections(self) -> Sections:
        angles = any(not math.isnan(row["resultant"]) for _, row in each_row(self))
        legend = "± is the Monte Carlo standard error." + " Angles are in radians." * angles
        seconds, counts = Counter[str](), Counter[str]()
        for run in self.methods:
            seconds[run.get("method", "")] += run["seconds"]
            counts[run.get("method", "")] += run["replicates"]
        times = ", ".join(f"{n} {_duration(s / counts[n])}".strip() for n, s in seconds.items())
        return {
            "headline": self._headline(),
            "figures": self._table(),
            "methods": "\n".join([f"Time for a replicate: {times}.", *first_errors(self)])
            if times
            else None,
            "notes": [legend, *self.notes],
        }


@dataclass(frozen=True, repr=False)
class Contrasts(Study):
    """A `Study` of each `method` less the `reference`, on the `pairs` of replicates that both kept.

    `mean`, `bias`, `rmse`, `coverage` and `power` are differences. `efficiency` is the reference's
    mean squared error over the method's, and `relative_precision` is the same for the variance, so
    the method is the better if they are over 1. Each has its Monte Carlo standard error.
    """

    _FIGURES: ClassVar = *Study._FIGURES[:-1], "efficiency", "relative_precision"
    _COUNT: ClassVar = "pairs"

    def _sections(self) -> Sections:
        reference = next(each_row(self))[1]["reference"]
        return {
            "headline": f"{self.name}: each method less {reference}, on the same replicates",
            "figures": self._table(),
            "notes": [
                "± is the Monte Carlo standard error. An efficiency or a relative precision over 1 "
                f"is better than {reference}'s.",
                *self.notes,
            ],
        }


def _duration(seconds: float) -> str:
    unit, size = next(u for u in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= u[1])
    return f"{float(f'{seconds / (size or 1e-6):.2g}'):g} {unit}"


def each_row(study: Study) -> Iterator[tuple[Row, Row]]:
    """The conditions and the figures of each."""
    cells = zip(study.conditions, study.figures, strict=True)
    return ((cell, row) for cell, rows in cells for row in rows)


def each_kept(study: Study) -> Iterator[tuple[Row, Row, Floats]]:
    """The same, with the (4, replicates) estimates, lower ends, upper ends and truths."""
    if not (study.draws and study._kept):
        raise DataError("this needs each replicate's estimates: run the study with keep=True")
    for cell, rows, draws, kept in zip(
        study.conditions, study.figures, study.draws, study._kept, strict=True
    ):
        for at, row in enumerate(rows):
            own = draws[row["method"]] if "method" in row else draws
            yield cell, row, np.vstack([own[row["quantity"]], kept[:, at]])


def failures(study: Study) -> Counter[str | None]:
    """Each method's failed replicates. One that has no name is None."""
    counts = Counter[str | None]()
    for rows in study.figures:
        counts.update({row.get("method"): row.get("failed", 0) for row in rows})
    return counts


def first_errors(study: Study) -> list[str]:
    """A sentence for each method of plain Python that failed."""
    found: dict[str, str] = {}
    for run in (run for run in study.methods if run["error"]):
        name = run.get("method", "The method")
        found.setdefault(name, f"{name} first failed in the cell {run['cell']}, at {run['error']}")
    return list(found.values())


def telling_figures(study: Study, row: Row) -> list[str]:
    """Those of a row that are worth showing. Of a p-value, that is only its power."""
    defined = [name for name in study._FIGURES if not math.isnan(row[name])]
    if is_p_value(row["quantity"]) and "power" in defined:
        return ["power"]
    if "efficiency" in defined:
        return [name for name in defined if name not in ("mean", "relative_precision")]
    return defined


def chosen_rows(
    study: Study, quantities: Sequence[str] = (), figures: Sequence[str] = ()
) -> list[tuple[Row, Row]]:
    """Those of the named quantities. By default, all but tests' statistics and stated errors."""
    rows = list(each_row(study))
    names = dict.fromkeys(row["quantity"] for _, row in rows)
    if unknown := [name for name in quantities if not {name} & {*names, *map(stem, names)}]:
        raise DataError(f"the study has no quantity {unknown[0]!r}, but {list(names)}")
    if unknown := [name for name in figures if f"{name}_se" not in rows[0][1]]:
        raise DataError(f"the study has no figure {unknown[0]!r}, but {list(study._FIGURES)}")
    tests = [name.removesuffix("p_value") for name in names if is_p_value(name)]
    hidden = {f"{test}statistic" for test in tests} | {f"{stem(name)}_se" for name in names}
    return [
        (cell, row)
        for cell, row in rows
        if ({row["quantity"], stem(row["quantity"])} & {*quantities})
        or not (quantities or stem(row["quantity"]) in hidden)
    ]


def varying_conditions(study: Study) -> list[str]:
    """The names of those that differ between cells."""
    cells = study.conditions
    names = dict.fromkeys(name for cell in cells for name in cell)
    return [name for name in names if any(cell.get(name) != cells[0].get(name) for cell in cells)]

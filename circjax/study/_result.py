"""The result of a study, as a tidy table."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from circjax._shared.angles import Floats, centre
from circjax._shared.results import Result, Sections, Table, Values, attributes, number, write_csv

if TYPE_CHECKING:
    import pandas as pd


def near_truth(row: dict[str, Any], value: float) -> float:
    """A value to show beside a row's truth: an angle takes the turn that lies nearest it."""
    if math.isnan(row["resultant"]) or math.isnan(row["truth"]):
        return value
    return float(row["truth"] + centre(value - row["truth"]))


@dataclass(frozen=True, repr=False)
class Study(Result):
    """The results of a simulation study. `rows` and `to_pandas()` give them as one table.

    Each estimated `quantity` in each cell has its `truth`, `mean`, `sd`, `bias` and `rmse`. With an
    `Interval` it has `coverage`, and `power`: the share of intervals that exclude the null value.
    `se_ratio` is the stated standard error over the actual one. A name that ends in `_se` is the
    Monte Carlo standard error of that figure. Failed replicates are counted in `failed` and in no
    other figure.

    For an angle, `mean` and `sd` are circular, `resultant` is the estimates' mean resultant length,
    and `bias` and `rmse` are arcs in radians. `mean` is kept in [0, 2π), and printed within π of
    the truth.

    Attributes:
        name: the study's name.
        seed: its random seed.
        replicates: the number of replicates asked for in each cell.
        dtype: the floating type that it ran in.
        device: the devices that it ran on.
        conditions: each cell's conditions, as a dict.
        figures: for each cell, a dict of figures for each quantity.
        draws: with `keep=True`, each cell's estimates by quantity, with NaN for a failed replicate.
        notes: what a checkpoint of an earlier version means for the figures; usually nothing.
    """

    name: str
    seed: int
    replicates: int
    dtype: str
    device: str
    conditions: list[dict[str, Any]]
    figures: list[list[dict[str, Any]]]
    draws: list[dict[str, Floats]] | None
    notes: tuple[str, ...] = ()

    @property
    def failed(self) -> int:
        """The replicates that failed, in all cells."""
        return sum(rows[0]["failed"] for rows in self.figures)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict of conditions and figures for each cell and quantity.

        A condition that has the name of a figure gets the prefix `cell_`.
        """
        return [
            {(f"cell_{key}" if key in row else key): value for key, value in cell.items()} | row
            for cell, rows in zip(self.conditions, self.figures, strict=True)
            for row in rows
        ]

    def to_pandas(self) -> pd.DataFrame:
        """The results as a pandas DataFrame.

        Returns:
            `rows`, with a row for each cell and quantity.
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

    def _values(self) -> Values:
        return attributes(self, "name seed replicates dtype device failed notes rows")

    def _headline(self) -> str:
        counts = sorted({rows[0]["replicates"] for rows in self.figures})
        count = " to ".join(f"{n:,}" for n in sorted({counts[0], counts[-1]}))
        return (
            f"{self.name}: {count} replicates a cell, seed {self.seed}, "
            f"{self.dtype} on {self.device}; {self.failed:,} failed"
        )

    def _sections(self) -> Sections:
        rows, varying = self.rows, varying_conditions(self)
        shown = [
            n
            for n in ("mean", "bias", "rmse", "coverage", "power", "se_ratio")
            if not all(math.isnan(r[n]) for r in rows)
        ]

        def figure(row: dict[str, Any], name: str) -> str:
            value = near_truth(row, row[name]) if name == "mean" else row[name]
            error = number(row[f"{name}_se"], ".4f")
            return "-" if math.isnan(value) else f"{value:.4f} ± {error}"

        lines = [
            [
                row["quantity"],
                *(cell.get(n, "") for n in varying),
                number(row["truth"], ".4g"),
                *(figure(row, n) for n in shown),
                row["failed"],
            ]
            for cell, figures in zip(self.conditions, self.figures, strict=True)
            for row in figures
        ]
        angles = any(not math.isnan(r["resultant"]) for r in rows)
        legend = "± is the Monte Carlo standard error."
        return {
            "headline": self._headline(),
            "figures": Table(["quantity", *varying, "truth", *shown, "failed"], lines),
            "notes": [f"{legend} Angles are in radians." if angles else legend, *self.notes],
        }


def varying_conditions(study: Study) -> list[str]:
    """The names of those that differ between cells."""
    cells = study.conditions
    names = dict.fromkeys(name for cell in cells for name in cell)
    return [name for name in names if any(cell.get(name) != cells[0].get(name) for cell in cells)]

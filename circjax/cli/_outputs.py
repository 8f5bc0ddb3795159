"""The tables of `--csv` and the files of `--figures`."""

import math
import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from circjax._shared.outputs import ENDINGS
from circjax._shared.results import Values, write_csv
from circjax.analysis.fits import CircularFit, outline
from circjax.analysis.ranking import score_values

if TYPE_CHECKING:
    from circjax import Comparison, GroupComparison, LFRMFit
    from circjax.wind import Changes


def _file_names(names: Iterable[str]) -> list[str]:
    """A group's name comes from the data, so it is made safe, and distinct in any case."""
    taken: list[str] = []
    for name in names:
        word = re.sub(r"\W+", "-", name.lower()).strip("-")[:50] or "group"
        while word in taken:
            word += f"-{len(taken) + 1}"
        taken.append(word)
    return taken


def write_figures(whole: "Comparison", folder: str, parts: "GroupComparison | None" = None) -> None:
    from circjax.plot.internal import figures_of, picture

    for kind, (_, draw) in figures_of(whole).items():
        Path(folder, f"{kind}.png").write_bytes(picture(kind, draw))
    groups = parts.groups if parts else {}
    for word, (name, group) in zip(_file_names(groups), groups.items(), strict=True):
        figures = figures_of(group, whole)
        for kind in ("rose", "density", "histogram"):
            Path(folder, f"{kind}-{word}.png").write_bytes(picture(kind, figures[kind][1], name))


def write_map(draw: Callable[..., Any], path: str) -> None:
    from circjax.plot.internal import picture

    ending = Path(path).suffix.lower()
    format = ending[1:] if ending in ENDINGS["a picture"].split() else "png"
    Path(path).write_bytes(picture("map", draw, format=format))


def _model_row(fit: CircularFit, score: Values, best: bool) -> list[Values]:
    """A model's figures, modes, components and coefficients, with a column for every number."""
    parameters = (found := outline(fit)).pop("parameters")
    figures = {key: value for key, value in found.items() if not isinstance(value, list)}
    modes, components, coefficients = (dict[str, float]() for _ in range(3))
    for i, mode in enumerate(fit.modes, 1):
        modes |= {f"direction_{i}_deg": math.degrees(mode.direction), f"share_{i}": mode.share}
    for i in range(len(parameters.get("weights", ()))):
        for key, values in parameters.items():
            # A column is named for one value: weight_1, loc_1_deg, kappa_1 or rho_1.
            stem, unit = (key[:-4], "_deg") if key.endswith("_deg") else (key, "")
            stem = stem[:-1] if key in ("weights", "locs_deg", "kappas") else stem
            own = isinstance(values, list)
            components[f"{stem}_{i + 1}{unit}" if own else key] = values[i] if own else values
    for k, (real, imag) in enumerate(parameters.get("coefficients", ())):
        coefficients |= {f"real_{k}": real, f"imag_{k}": imag}
    return [figures | score, {"best": best}, modes, components, coefficients]


def write_models(whole: "Comparison", path: str, parts: "GroupComparison | None") -> None:
    rows: list[list[Values]] = []
    for name, comparison in [("all", whole), *(parts.groups.items() if parts else ())]:
        for rank, fit in enumerate(comparison.ranking):
            score = score_values(comparison.scores[fit.name])
            source = {"group": name, "column": comparison.data.column}
            rows.append([source, *_model_row(fit, score, rank == 0)])
    # Columns of one kind stay together, whichever model first needs them.
    blank = dict.fromkeys(key for kind in zip(*rows, strict=True) for part in kind for key in part)
    write_csv(path, [blank | {k: v for part in row for k, v in part.items()} for row in rows])


def write_lfrm_figures(fit: "LFRMFit", folder: str, found: "Changes | None" = None) -> None:
    from circjax.plot.internal import changes, picture, relationship, residuals

    for draw in (relationship, residuals):
        Path(folder, f"{draw.__name__}.png").write_bytes(picture(draw.__name__, partial(draw, fit)))
    if found:
        Path(folder, "changes.png").write_bytes(picture("changes", partial(changes, found)))


def write_lfrm_table(fit: "LFRMFit", path: str) -> None:
    found = fit.to_dict()
    rows = [
        {
            "parameter": name,
            "estimate": found[name],
            "corrected": found.get(f"{name}_corrected"),
            "standard_error": found["standard_errors"][name],
            "low": found["intervals"][name][0],
            "high": found["intervals"][name][1],
        }
        | {key: found[key] for key in ("level", "groups", "n_x", "n_y", "converged")}
        for name in ("alpha_deg", "kappa", "nu")
    ]
    write_csv(path, rows)

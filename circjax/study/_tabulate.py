"""From the finished jobs to a `Study`, and to its warnings."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from circjax._shared.angles import TWO_PI, Floats, centre
from circjax.study._figures import summary
from circjax.study._jobs import Job, Limits
from circjax.study._moments import FEATURES
from circjax.study._quantities import Quantity, in_common
from circjax.study._result import Pair, Study, failures, first_errors
from circjax.study._returns import stem
from circjax.study._sums import pairs_of


def _kept(job: Job, method: int, quantities: list[Quantity]) -> Floats:
    """The (4, quantities, replicates) estimates, lower ends, upper ends and truths."""
    kept = np.full((4, len(quantities), job.reached), np.nan)
    kept[3] = np.array([quantity.truth for quantity in quantities])[:, None]
    for start, methods in job.kept.items():
        rows, count, length = methods[method].shape
        kept[:rows, :count, start : start + length] = methods[method]
    kept[1:3, [not quantity.has_interval for quantity in quantities]] = np.nan
    return kept


def tabulated(study: Study, jobs: list[Job], names: list[str] | None) -> Study:
    """The study with its figures. `names` are the methods', if they were given as a dict."""
    figures, draws, kept, pairs, methods = [], [], [], [], []
    known = [job.quantities() for job in jobs]
    for job, quantities, conditions in zip(jobs, known, study.conditions, strict=True):
        assert job.merged
        rows: list[dict[str, Any]] = []
        arrays, by_method = [], {}
        for at, (tally, own) in enumerate(zip(job.merged.methods, quantities, strict=True)):
            count, means, products = tally.moments
            if not own:
                # Plain Python that always failed here shows its names in another cell, if at all.
                elsewhere = next((cell[at] for cell in known if cell[at]), [Quantity("estimate")])
                own = [Quantity(quantity.name) for quantity in elsewhere]
                means, products = (np.zeros((len(own), *[FEATURES] * k)) for k in (1, 2))
            label = {"method": names[at]} if names else {}
            counts = {"replicates": job.reached, "failed": job.reached - count}
            sums = zip(own, means, products, strict=True)
            rows += [label | summary(quantity, count, *two) | counts for quantity, *two in sums]
            if job.batch.design.apart:
                cost = {"seconds": tally.seconds, "error": tally.error or None}
                methods.append({"cell": conditions} | label | counts | cost)
            if job.keep:
                arrays.append(_kept(job, at, own))
                by_method[at] = {q.name: v for q, v in zip(own, arrays[-1][0], strict=True)}
        for (a, b), moments in zip(pairs_of(len(quantities)), job.merged.pairs, strict=True):
            assert names
            common = in_common(quantities[a], quantities[b])
            both = [(quantities[a][i], quantities[b][j]) for i, j in common]
            pairs.append(Pair(job.cell, (names[a], names[b]), both, moments))
        figures.append(rows)
        if job.keep:
            draws.append(
                {n: by_method[at] for at, n in enumerate(names)} if names else by_method[0]
            )
            kept.append(np.concatenate(arrays, 1)[1:])
    return replace(
        study,
        figures=figures,
        draws=draws or None,
        methods=tuple(methods),
        _pairs=tuple(pairs),
        _kept=tuple(kept),
    )


def _wraps(quantity: Quantity, estimates: Floats) -> bool:
    """Whether some estimates are a whole turn from the truth, and all are near it on the circle."""
    estimates = estimates[np.isfinite(estimates)]
    errors = estimates - quantity.truth
    return bool(
        not quantity.circular
        and np.all((estimates >= -np.pi) & (estimates <= TWO_PI))
        and np.all(np.abs(centre(errors)) < np.pi / 2)
        and np.any(np.abs(errors) > np.pi)
    )


def _undeclared_angles(jobs: list[Job]) -> list[str]:
    """Judged by the first few replicates of each cell, which every study keeps."""
    return sorted(
        {
            stem(quantity.name)
            for job in jobs
            if job.merged
            for tally, quantities in zip(job.merged.methods, job.quantities(), strict=True)
            for quantity, estimates in zip(quantities, tally.first, strict=False)
            if _wraps(quantity, estimates)
        }
    )


def troubles(study: Study, jobs: list[Job], limits: Limits | None) -> Iterator[str]:
    """What a user must be warned of."""
    if study.failed:
        whose = ", ".join(f"{n:,} of {name}" for name, n in failures(study).items() if name and n)
        count = f"{study.failed:,} replicates failed{whose and f' ({whose})'}"
        texts = [f"{count}; the figures leave them out", *first_errors(study)]
        if any(not run.outputs for job in jobs if job.merged for run in job.merged.methods):
            texts.append("A method takes the data and the cell, and returns a dict of estimates.")
        yield "\n".join(texts)
    if names := _undeclared_angles(jobs):
        yield (
            f"some estimates of {', '.join(names)} are a whole turn from the truth. If they are "
            f"angles, the figures are wrong: pass angles={names}"
        )
    if limits and (short := sum(not job.is_precise(limits) for job in jobs)):
        yield (
            f"{short} of {len(jobs)} cells did not reach the precision in {study.replicates:,} "
            "replicates: allow more"
        )

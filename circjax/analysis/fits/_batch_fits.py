"""Von Mises mixtures of many samples, by the vectorised EM from first start to last step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.compute import round_up
from circjax.analysis.data import (
    Sample,
    StandIn,
    as_stand_in,
    concentration_bound,
    is_short,
    stand_in,
)
from circjax.analysis.fits._batches import Layout, by_shape, for_many, run_em, schedule, tables_of
from circjax.analysis.fits._beam import QUICK, beams
from circjax.analysis.fits._circle_mixture import MixtureFit, parameters_at
from circjax.analysis.fits._refits import refit, training_parts
from circjax.estimators.internal import Fits, batch_em


class BatchFit(NamedTuple):
    fit: MixtureFit
    held_out: Floats | None  # each fold's log-likelihood under the fit to the others, if dependent


def series_in_a_batch() -> int:
    """How many samples `fit_batch` should be given at a time."""
    return for_many().samples


def _slots(size: int) -> int:
    return round_up(size, 4)


def _converged(stand_ins: Sequence[StandIn], points: Floats, phases: int, layout: Layout) -> Fits:
    """In float64, until a step gains about a millionth in log-likelihood."""
    tables, rows = (
        tables_of(stand_ins, stand_ins[0].nodes, float),
        [s.weights.sum() for s in stand_ins],
    )
    plan = schedule(*[(min(8 << phase, 256), points.shape[2]) for phase in range(phases)])
    return run_em(tables, points, np.maximum(1e-6 / np.array(rows), 1e-13), plan, layout)


def _finished(
    turned: Sequence[Sample],
    stand_ins: Sequence[StandIn],
    bounds: Sequence[float],
    points: Floats,
    layout: Layout,
) -> Fits:
    """Converge on the stand-ins, and then on the samples themselves where those differ."""
    found = _converged(stand_ins, points, 24, layout)
    longer = [i for i, sample in enumerate(turned) if not is_short(sample, bounds[i])]
    wholes = []
    for i in longer:
        _, locs, log_kappas = found.points[..., i][:, found.points[0, ..., i] > batch_em.UNUSED]
        nodes = turned[i].nodes((locs, np.exp(-log_kappas / 2)))
        wholes.append(as_stand_in(*nodes, turned[i].resolution, bounds[i]))
    for places in by_shape(wholes):
        own = [longer[i] for i in places]
        again = _converged(
            [wholes[i] for i in places],
            found.points[..., own],
            24,
            layout._replace(samples=8 * layout.devices),
        )
        for whole, part in zip(found[:3], again[:3], strict=True):
            whole[..., own] = part
    return found


def _held_out(
    samples: Sequence[Sample],
    turned: Sequence[Sample],
    stand_ins: Sequence[StandIn],
    points: Floats,
    layout: Layout,
) -> list[Floats | None]:
    """For each dependent sample, the (fits, folds) log-likelihoods of the rows held out."""
    parts = [
        training_parts(s, *both) if s.dependent else []
        for s, *both in zip(samples, stand_ins, turned, strict=True)
    ]
    owners = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    if not owners.size:
        return [None] * len(parts)
    flat = [part for own in parts for part in own]
    logs = refit(flat, points[..., owners], QUICK.starts, layout).logs
    held = [stand_ins[i].weights - part.weights for i, part in zip(owners, flat, strict=True)]
    scores = np.einsum("nkp,pn->kp", logs, held)
    return [scores[:, owners == i] if own else None for i, own in enumerate(parts)]


def _fit_alike(
    samples: Sequence[Sample],
    turned: Sequence[Sample],
    stand_ins: Sequence[StandIn],
    bounds: Sequence[float],
    sizes: Sequence[int],
    seed: int,
) -> list[list[BatchFit]]:
    layout, results = for_many(), [list[BatchFit]() for _ in samples]
    search = beams(stand_ins, list(map(_slots, range(1, sizes[-1] + 1))), seed, QUICK, layout)
    best = [beam.points[:, :, 0] for beam in search]
    for slots in sorted(set(map(_slots, sizes))):
        # Four sizes share their slots, and each has a lane.
        lanes = range(slots - 3, slots + 1)
        blank = np.full_like(best[min(slots, len(best)) - 1], np.nan)
        points = np.stack([best[size - 1] if size in sizes else blank for size in lanes], 2)
        found = _finished(turned, stand_ins, bounds, points, layout)
        points = np.where(np.isnan(points), np.nan, found.points)
        scores = _held_out(samples, turned, stand_ins, points, layout)
        for i, (sample, bound, held) in enumerate(zip(samples, bounds, scores, strict=True)):
            for lane, size in ((k, size) for k, size in enumerate(lanes) if size in sizes):
                parameters = parameters_at(points[:, :size, lane, i], sample.origin, bound)
                state = found.converged[lane, i], parameters["kappas"].max() >= bound
                fit = MixtureFit(sample, parameters, found.values[lane, i] * sample.n, *state)
                fit.max_concentration = bound
                results[i].append(BatchFit(fit, None if held is None else held[lane]))
    return results


def fit_batch(
    samples: Sequence[Sample], sizes: Sequence[int], max_concentration: float | None, seed: int
) -> list[list[BatchFit]]:
    """Each sample's fit of each of the rising sizes."""
    bounds = [concentration_bound(sample, max_concentration) for sample in samples]
    turned = [sample.from_origin() for sample in samples]
    stand_ins, results = list(map(stand_in, turned, bounds)), {}
    for places in by_shape(stand_ins):
        alike = ([values[i] for i in places] for values in (samples, turned, stand_ins, bounds))
        results.update(zip(places, _fit_alike(*alike, sizes, seed), strict=True))
    return [results[place] for place in range(len(samples))]

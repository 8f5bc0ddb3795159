"""Refit von Mises mixtures without each fold of their samples, all in one batch of EM."""

from collections.abc import Sequence

import numpy as np

from circjax._shared.angles import Floats
from circjax.analysis.data import Sample, StandIn, stand_in
from circjax.analysis.fits._batches import FEW, Layout, by_shape, run_em, schedule, tables_of
from circjax.analysis.fits._beam import THOROUGH
from circjax.analysis.fits._circle_mixture import MixtureFit, parameters_at, point_of, slots_for
from circjax.analysis.fits._uncertainty import Parameters
from circjax.estimators.internal import Fits


def training_parts(sample: Sample, whole: StandIn, turned: Sample) -> list[StandIn]:
    """The stand-in of the `turned` sample without each fold."""
    return [whole.of_part(turned, turned.weights - held) for held in sample.rolled(sample.folds)]


def refit(parts: Sequence[StandIn], points: Floats, starts: int, layout: Layout) -> Fits:
    """EM on like stand-ins from (3, slots, fits, parts) points, padded to so many starts."""
    tables = tables_of(parts, parts[0].search_nodes, parts[0].search_type)
    count, rows = points.shape[2], np.array([part.weights.sum() for part in parts])
    points = np.pad(points, [(0, 0), (0, 0), (0, starts - count), (0, 0)], constant_values=np.nan)
    found = run_em(tables, points, 1e-4 / rows, schedule(*[(24, starts)] * 6), layout)
    return Fits(*(values[..., :count, :] for values in found))


def refit_mixtures(paths: list[list[MixtureFit]]) -> dict[MixtureFit, list[Parameters]]:
    """Each fit's parameters without each fold. A path holds the fits of one sample."""
    parts, owners = list[StandIn](), list[list[MixtureFit]]()
    for fits in filter(None, paths):
        sample = fits[0]._sample.merged
        turned = sample.from_origin()
        own = training_parts(sample, stand_in(turned, fits[0].max_concentration), turned)
        parts, owners = parts + own, owners + [fits] * len(own)
    refits: dict[MixtureFit, list[Parameters]] = {fit: [] for fits in paths for fit in fits}
    for slots in {slots_for(fit.size) for fit in refits}:
        for places in by_shape(parts):
            lanes = [[fit for fit in owners[i] if slots_for(fit.size) == slots] for i in places]
            points = np.full((3, slots, 8, len(places)), np.nan)
            for k, fits in enumerate(lanes):
                for lane, fit in enumerate(fits):
                    points[:, :, lane, k] = point_of(fit, slots, fit._sample.merged.origin)
            # Float32 EM magnifies the last digits of its start, which change if the data is turned.
            points = np.round(points * 256) / 256
            found = refit([parts[i] for i in places], points, THOROUGH.starts, FEW).points
            for k, fits in enumerate(lanes):
                for lane, fit in enumerate(fits):
                    origin, bound = fit._sample.merged.origin, fit.max_concentration
                    refits[fit].append(parameters_at(found[:, : fit.size, lane, k], origin, bound))
    return refits

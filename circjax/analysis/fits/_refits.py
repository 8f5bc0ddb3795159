"""Von Mises mixtures of samples without each of their folds.

Each fold has a search of its own. From the fit to all rows, EM would keep a narrow component that
only the held-out rows had put there, and those rows would then seem to bear it out.
"""

from collections.abc import Sequence

from circjax.analysis.data import Sample, StandIn, stand_in
from circjax.analysis.fits._batches import FEW, beams, by_shape
from circjax.analysis.fits._circle_mixture import parameters_at, slots_for
from circjax.analysis.fits._uncertainty import Parameters
from circjax.estimators.internal import Effort, circle_climber


def for_folds(effort: Effort) -> Effort:
    """Later rounds change a held-out score by far less than its standard error."""
    return effort._replace(rounds=1)


def training_parts(sample: Sample, whole: StandIn, turned: Sample) -> list[StandIn]:
    """The stand-in of the `turned` sample without each fold."""
    return [whole.of_part(turned, turned.weights - held) for held in sample.rolled(sample.folds)]


def fold_mixtures(
    samples: Sequence[Sample], largest: int, max_concentration: float | None, seed: int
) -> list[list[list[Parameters]]]:
    """For each sample and each size from 1, the parameters without each fold."""
    parts, owners = list[StandIn](), list[tuple[int, float, float]]()
    for index, sample in enumerate(samples):
        bound, merged = sample.bound(max_concentration), sample.merged
        turned = merged.from_origin()
        own = training_parts(merged, stand_in(turned, bound), turned)
        parts, owners = parts + own, owners + [(index, merged.origin, bound)] * len(own)
    found = [[list[Parameters]() for _ in range(largest)] for _ in samples]
    slots = list(map(slots_for, range(1, largest + 1)))
    for places in by_shape(parts) if largest else ():
        search = beams(
            [parts[i] for i in places], slots, seed, for_folds(circle_climber.THOROUGH), FEW
        )
        for size, beam in enumerate(search, 1):
            for k, (index, origin, bound) in enumerate(owners[i] for i in places):
                found[index][size - 1].append(
                    parameters_at(beam.points[:, :size, 0, k], origin, bound)
                )
    return found

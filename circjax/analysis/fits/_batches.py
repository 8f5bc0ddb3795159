"""Search for the von Mises mixtures of many samples, in blocks of a few shapes, on every device."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64
from circjax._shared.programs import program
from circjax.analysis.data import StandIn
from circjax.estimators.internal import CircleEM, Effort, Fits, Schedule, batch_em, grow, widened


def run_block(devices: int, tile: int, tables: Any, starts: Any, tolerances: Any, plan: Any) -> Any:
    """EM on one block. Each device has its own samples, so their loops need no agreement."""

    def run(tables: Any, starts: Any, tolerances: Any, plan: Any) -> Fits:
        return batch_em.run(tables, starts, plan, tolerances, tile)

    if devices == 1:
        return run(tables, starts, tolerances, plan)

    def last(axes: int) -> Any:
        return PartitionSpec(*[None] * (axes - 1), "samples")

    return jax.shard_map(
        run,
        mesh=Mesh(np.array(jax.local_devices()), ("samples",)),
        in_specs=(
            *jax.tree.map(lambda v: last(v.ndim), (tables, starts, tolerances)),
            PartitionSpec(),
        ),
        out_specs=Fits(*map(last, (4, 2, 2))),
        check_vma=False,
    )(tables, starts, tolerances, plan)


class Tiling(NamedTuple):
    """How many samples go in a block, over how many devices, and how many lanes in a tile."""

    samples: int
    devices: int
    tile: int


FEW = Tiling(8, 1, 16)


def for_many() -> Tiling:
    """A CPU is quickest on tiles that stay in its cache, and a GPU on the largest."""
    devices, on_cpu = jax.local_device_count(), jax.default_backend() == "cpu"
    return Tiling(64 * devices, devices, 32) if on_cpu else Tiling(1024 * devices, devices, 4096)


def tables_of(stand_ins: Sequence[StandIn], nodes: int, dtype: Any) -> batch_em.Tables:
    """The `Tables` of stand-ins that have one `shape`."""
    angles, weights, bounds = (
        np.stack([getattr(s, name) for s in stand_ins], -1)
        for name in ("angles", "weights", "bounds")
    )
    tables = batch_em.make_tables(
        angles, weights, np.array([s.width for s in stand_ins]), nodes, bounds
    )
    return batch_em.Tables(*(values.astype(dtype) for values in tables))


def by_shape(stand_ins: Sequence[StandIn]) -> list[list[int]]:
    """The indices of the stand-ins, in groups that can share a compiled program."""
    groups: dict[Any, list[int]] = {}
    for place, stand_in in enumerate(stand_ins):
        groups.setdefault(stand_in.shape, []).append(place)
    return list(groups.values())


def each_sample(groups: list[list[int]], batches: Iterable[Fits]) -> list[Fits]:
    """The fits of the groups from `by_shape`, as one for each stand-in and in their order."""
    found = {
        place: Fits(*(values[..., k] for values in batch))
        for places, batch in zip(groups, batches, strict=True)
        for k, place in enumerate(places)
    }
    return [found[place] for place in range(len(found))]


@in_float64
def run_em(
    tables: batch_em.Tables, starts: Floats, tolerances: Floats, plan: Schedule, tiling: Tiling
) -> Fits:
    """`batch_em.run` on NumPy arrays."""
    dtype, count = tables.shares.dtype, len(tolerances)
    run = program(run_block, 0, 1, everywhere=tiling.devices > 1)

    def block(first: int) -> Any:
        places = np.arange(first, first + tiling.samples)
        own = jax.tree.map(
            lambda v: v.take(places, -1, mode="clip").astype(dtype, copy=False),
            (tables, starts, tolerances),
        )
        own[1][..., places >= count] = np.nan
        return run(tiling.devices, tiling.tile, *own, plan)

    blocks = [block(first) for first in range(0, count, tiling.samples)]
    return Fits(*(np.concatenate(parts, -1)[..., :count] for parts in zip(*blocks, strict=True)))


def _beams_alike(
    stand_ins: Sequence[StandIn], slots: Sequence[int], seed: int, effort: Effort, tiling: Tiling
) -> Iterator[Fits]:
    first, dtype = stand_ins[0], stand_ins[0].search_type
    columns = zip(*((s.angles, s.width, s.weights.sum()) for s in stand_ins), strict=True)
    climber = CircleEM(
        partial(run_em, tiling=tiling),
        tables_of(stand_ins, first.search_nodes, dtype),
        *(np.array(column, dtype).T.copy() for column in columns),
    )
    starts = np.full((3, slots[0], effort.starts, len(stand_ins)), np.nan)
    starts[:, :, 0] = widened(np.zeros((3, 1, len(stand_ins))), slots[0])
    beam = climber.climb(starts, Schedule.of((50, 0)))
    yield (beam := beam.take(np.zeros((effort.beam, len(stand_ins)), int)))
    for size, width in enumerate(slots[1:], 2):
        parents = beam._replace(points=widened(beam.points, width))
        yield (beam := grow(climber, parents, size, seed % 2**32, effort))


def beams(
    stand_ins: Sequence[StandIn], slots: Sequence[int], seed: int, effort: Effort, tiling: Tiling
) -> Iterator[list[Fits]]:
    """Each one's beam of 1 component, then of 2, and so on, with so many `slots`."""
    groups = by_shape(stand_ins)
    searches = (
        _beams_alike([stand_ins[i] for i in places], slots, seed, effort, tiling)
        for places in groups
    )
    return map(partial(each_sample, groups), zip(*searches, strict=True))


def fold_points(
    folds: list[list[StandIn]], slots: Sequence[int], seed: int, effort: Effort, tiling: Tiling
) -> list[list[Floats]]:
    """For each sample's training parts and each size, (3, size, folds) optima by a short search."""
    search = beams(list(chain(*folds)), slots, seed, effort._replace(rounds=1), tiling)
    best = [np.dstack([b.points[:, :h, 0] for b in level]) for h, level in enumerate(search, 1)]
    spans = pairwise(accumulate(map(len, folds), initial=0))
    return [[points[..., start:stop] for points in best] for start, stop in spans]

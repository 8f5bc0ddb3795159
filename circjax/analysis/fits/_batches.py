"""Search for the von Mises mixtures of many samples, in blocks of a few shapes, on every device."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from circjax._shared.angles import Floats
from circjax._shared.compute import in_float64
from circjax._shared.programs import compiles_loops, program
from circjax.analysis.data import StandIn
from circjax.estimators.internal import CircleEM, Effort, Fits, Schedule, batch_em, grow, widened


def climb_block(tile: int, own: Any, plan: Schedule) -> Fits:
    """EM on a block's tables, to its tolerances and from its starts."""
    tables, tolerances, starts = own
    return batch_em.run(tables, starts, plan, tolerances, tile)


def grow_block(tile: int, effort: Effort, own: Any, common: Any) -> Fits:
    """A block's beams of one more component. The effort's schedule comes with the arrays."""
    (samples, parents), (size, seed, plan) = own, common

    def run(tables: Any, starts: Any, tolerances: Any, plan: Schedule) -> Fits:
        return batch_em.run(tables, starts, plan, tolerances.astype(starts.dtype), tile)

    return grow(CircleEM(run, *samples), parents, size, seed, effort._replace(schedule=plan))


def _on_devices(
    function: Callable[..., Fits], options: tuple[object, ...], devices: int, own: Any, common: Any
) -> Fits:
    """Each device has its `own` samples, so their loops need no agreement."""
    if devices == 1:
        return function(*options, own, common)

    def last(axes: int) -> Any:
        return PartitionSpec(*[None] * (axes - 1), "samples")

    return jax.shard_map(
        partial(function, *options),
        mesh=Mesh(np.array(jax.local_devices()), ("samples",)),
        in_specs=(jax.tree.map(lambda v: last(v.ndim), own), PartitionSpec()),
        out_specs=Fits(*map(last, (4, 2, 2))),
        check_vma=False,
    )(own, common)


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
def _in_blocks(
    function: Callable[..., Fits], options: tuple[object, ...], own: Any, common: Any, at: Tiling
) -> Fits:
    """A function of blocks, on arrays whose last axis has any number of samples.

    The last of the `own` arrays are the starts, which are NaN for the samples that fill a block.
    """
    (*others, starts), count = own, jax.tree.leaves(own)[0].shape[-1]
    run = program(_on_devices, 0, 1, 2, everywhere=at.devices > 1)

    def block(first: int) -> Any:
        places = np.arange(first, first + at.samples)
        rest, points = jax.tree.map(lambda v: v.take(places, -1, mode="clip"), (others, starts))
        jax.tree.leaves(points)[0][..., places >= count] = np.nan
        return run(function, (at.tile, *options), at.devices, (*rest, points), common)

    blocks = [block(first) for first in range(0, count, at.samples)]
    return Fits(*(np.concatenate(parts, -1)[..., :count] for parts in zip(*blocks, strict=True)))


def run_em(
    tables: batch_em.Tables, starts: Floats, tolerances: Floats, plan: Schedule, tiling: Tiling
) -> Fits:
    """`batch_em.run` on NumPy arrays."""
    own = (np.asarray(values, tables.shares.dtype) for values in (tolerances, starts))
    return _in_blocks(climb_block, (), (tables, *own), plan, tiling)


def _grown(climber: CircleEM, beam: Fits, size: int, seed: int, effort: Effort, at: Tiling) -> Fits:
    if not compiles_loops():
        return grow(climber, beam, size, seed, effort)
    # The moves are worked out for the samples that only fill a block, too.
    at = at._replace(samples=1) if len(climber.rows) == at.devices == 1 else at
    common = np.int32(size), np.uint32(seed), effort.schedule
    options = (effort._replace(schedule=None),)  # type: ignore[arg-type]
    return _in_blocks(grow_block, options, (climber[1:], beam), common, at)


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
        yield (beam := _grown(climber, parents, size, seed % 2**32, effort, tiling))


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

"""Paths from a fitted model, and their mapping onto the record's own rose and speeds."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import softmax

from circjax._shared.angles import TWO_PI, Floats, centre, wrap
from circjax._shared.compute import pad, seed_key
from circjax._shared.programs import program
from circjax.analysis.sequences._chain import Chain
from circjax.analysis.sequences._setup import Setup
from circjax.analysis.sequences._steps import Steps
from circjax.estimators.internal import markov
from circjax.records import Index
from circjax.spaces import snapped

# Closer at the ends, since the fastest few winds carry much of the energy.
_LEVELS = (1 - np.cos(np.linspace(0, np.pi, 513))) / 2
_SECTORS, _BURN_IN, _REMEMBERED, _TRIES = 12, 200, 0.35, 6


def paths(chain: Chain, route: markov.Route, count: int, *seed: int) -> tuple[Floats, Floats]:
    """(steps, count) directions and magnitudes. One compiled length serves every route."""
    setup, size, length = chain.setup, len(route.afresh), 2048 if count == 1 else 24
    grid = setup.width, setup.offset, setup.floor, setup.largest
    model = setup.directions, setup.magnitudes, chain.values, chain.point.transition, grid
    walkers, parts = markov.Walkers(np.zeros(count, int), markov.Past(*np.zeros((4, count)))), []
    for start in range(0, size, length):
        own = jax.tree.map(lambda v, at=start: pad(v[at : at + length], length, "edge"), route)
        walkers, drawn = program(markov.walk, 0, 1)(*model, seed_key(*seed, start), walkers, own)
        parts.append(drawn)
    angles, magnitudes = (np.concatenate(part)[:size] for part in zip(*parts, strict=True))
    return angles, magnitudes


def one_path(chain: Chain, design: Floats, seed: int) -> tuple[Floats, Floats]:
    """It starts well before the first row, and so forgets how."""
    design = np.r_[design[:1].repeat(_BURN_IN, 0), design]
    size, none = len(design), np.zeros(len(design))
    initial = np.tile(softmax(chain.point.initial), (size, 1))
    route = markov.Route(
        np.arange(size) == 0, initial, markov.Past(none, none, none, none + 1), design
    )
    angles, magnitudes = paths(chain, route, 1, seed)
    return angles[_BURN_IN:, 0], magnitudes[_BURN_IN:, 0]


def _ranks(values: Floats) -> Floats:
    return (np.argsort(np.argsort(values)) + 0.5) / len(values)


def _sector_means(angles: Floats, magnitudes: Floats) -> Floats:
    """Each is shrunk a little to the mean of all, so that an empty sector has one."""
    sectors = np.round(angles * (_SECTORS / TWO_PI)).astype(int) % _SECTORS
    sums, counts = (np.bincount(sectors, weights, _SECTORS) for weights in (magnitudes, None))
    return (sums + 5 * magnitudes.mean()) / (counts + 5)


def _turning(angles: Floats, count: int, sequences: Index | None = None) -> Floats:
    """1 − the mean cosine of the turn over 1, 2, 4, ... steps; NaN if there is no such pair."""
    found = []
    for lag in 2 ** np.arange(count):
        turns = angles[lag:] - angles[:-lag]
        turns = turns if sequences is None else turns[sequences[lag:] == sequences[:-lag]]
        turns = turns[~np.isnan(turns)]
        found.append(1 - np.cos(turns).mean() if turns.size else np.nan)
    return np.array(found)


class Margins(NamedTuple):
    """A record's quantiles of direction and of positive magnitude, and its mean by sector.

    `turning` covers the lags over which the direction is still mostly remembered.
    """

    angles: Floats
    magnitudes: Floats
    by_sector: Floats
    turning: Floats
    calm: Floats  # the share of magnitudes that are 0

    @classmethod
    def of(cls, setup: Setup, steps: Steps) -> Margins:
        angles, magnitudes = steps.angles[~np.isnan(steps.angles)], steps.magnitudes / setup.unit
        # Each bin's rows are spread over it, so that a smooth path stays smooth.
        _, first, bins, counts = np.unique(np.sort(angles), True, True, True)
        within = (np.arange(len(angles)) - first[bins] + 0.5) / counts[bins] - 0.5
        directions = np.quantile(np.sort(angles) + setup.width * within, _LEVELS)
        turning = _turning(steps.angles, 10, np.cumsum(steps.starts))
        turning = turning[np.logical_and.accumulate(turning < _REMEMBERED)]
        both = ~np.isnan(steps.angles) & (magnitudes > 0)
        if not (setup.magnitude and both.any()):
            return cls(directions, np.empty(0), np.empty(0), turning, np.array(0.0))
        by_sector = _sector_means(steps.angles[both], magnitudes[both])
        quantiles = np.quantile(magnitudes[magnitudes > 0], _LEVELS)
        calm = np.array(np.sum(magnitudes == 0) / np.sum(magnitudes >= 0))
        return cls(directions, quantiles, by_sector, turning, calm)

    def matched(self, angles: Floats, magnitudes: Floats) -> tuple[Floats, Floats]:
        """The same path, with the values that have the same ranks in the record."""
        # Of the calms, those beside a wind rank highest.
        raised = magnitudes + 1e-6 * (1 + np.roll(magnitudes, 1) + np.roll(magnitudes, -1))
        moving = _ranks(raised) > self.calm
        angles, magnitudes = angles.copy(), raised * moving
        if not moving.any():
            return angles, magnitudes
        ranks, own = _ranks(angles[moving]), angles[moving]
        # Ranks on a circle may start anywhere. This start moves the path least.
        laps = np.floor((own - self.angles[0]) / TWO_PI)
        shift = np.mean(np.interp(own - TWO_PI * laps, self.angles, _LEVELS) + laps - ranks)
        angles[moving] = own = wrap(np.interp((ranks + shift) % 1, _LEVELS, self.angles))
        if self.magnitudes.size:
            factors = self.by_sector / _sector_means(own, magnitudes[moving])
            centres = np.arange(_SECTORS) * TWO_PI / _SECTORS
            tilted = magnitudes[moving] * np.interp(own, centres, factors, period=TWO_PI)
            magnitudes[moving] = np.interp(_ranks(tilted), _LEVELS, self.magnitudes)
        return angles, magnitudes


def matched_path(
    chain: Chain, margins: Margins, design: Floats, seed: int
) -> tuple[Floats, Floats]:
    """A path with the record's rose and magnitudes, and if it can be, its pace of turning.

    A model that is best one step ahead may wander too fast over hours. A factor on `memory` changes
    only that pace, and is sought in a few tries.
    """
    law, tries = chain.setup.directions, []
    paced = law.natural and law.autoregressive and margins.turning.size
    for _ in range(_TRIES if paced else 1):
        angles, magnitudes = margins.matched(*one_path(chain, design, seed))
        own = _turning(np.where(magnitudes > 0, angles, np.nan), len(margins.turning))
        excess = np.nan_to_num(np.log((own.sum() + 1e-9) / (margins.turning.sum() + 1e-9)))
        tries.append((abs(excess), angles, magnitudes))
        if not paced or abs(excess) < 0.04:
            break
        table, *rest = chain.point.states
        table = table + np.clip(excess, -2, 2) * (np.array(list(law.domains)) == "memory")
        chain = chain._replace(point=chain.point._replace(states=(table, *rest)))
    return min(tries, key=lambda own: own[0])[1:]


def as_recorded(setup: Setup, angles: Floats) -> Floats:
    """On the record's grid, and halved if they are axes."""
    if setup.width:
        angles = snapped(angles, setup.width, setup.offset)
        angles = np.where(abs(centre(angles)) < 1e-9, 0, angles)
    return wrap(angles) / setup.terms.fold

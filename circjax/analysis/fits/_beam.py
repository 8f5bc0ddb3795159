"""Grow von Mises mixtures one component at a time, for many samples at once.

A beam holds a sample's best few distinct fits of one size. Each start takes a fit from the last
size's beam and fills the new slot, or takes one from this size's beam and overwrites a slot. What
goes in is a component where the data most exceeds the fit, half of a split one, or a random one.
The starts are made in NumPy, since compiling that would take longer than all their EM.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import i0e

from circjax._shared.angles import TWO_PI, Floats
from circjax.analysis.data import StandIn
from circjax.analysis.fits._batches import Tiling, run_em, schedule, tables_of
from circjax.estimators.internal import Fits, batch_em, moves

_BEAM, _WIDTHS, _PLACES = 4, 6, 96
# How often each kind of move is made. Tuned on station records; the optimum is flat in them all.
_SPLIT, _BLIND, _GREEDY, _OVERWRITE, _TWICE = 0.3, 0.1, 0.25, 0.5, 0.5


class Effort(NamedTuple):
    starts: int  # in a round
    phases: Any
    patience: Any  # size -> how many rounds in a row may find nothing better
    most_rounds: int = 1000


THOROUGH = Effort(32, lambda size: schedule((40 + 7 * size, 0)), lambda size: min(size, 4))
# A shorter first phase drops the starts that lead to a narrow component of low weight.
QUICK = Effort(32, lambda size: schedule((48, 8), (80, 0)), lambda size: min(size + 1, 5))


def for_folds(effort: Effort) -> Effort:
    """Later rounds change a held-out score by far less than its standard error."""
    return effort._replace(most_rounds=1)


class _Candidates(NamedTuple):
    """Components that might be added: one of each width at each of some angles."""

    locs: Floats  # (places, S)
    log_kappas: Floats  # (widths, places, S)
    densities: Floats  # (S, widths * places, N)

    @classmethod
    def of(cls, stand_ins: Sequence[StandIn]) -> "_Candidates":
        angles = np.stack([s.angles for s in stand_ins])
        bounds = np.log([np.broadcast_to(s.bounds, s.angles.shape) for s in stand_ins])
        step = -(-angles.shape[1] // _PLACES)
        locs, bounds = angles[:, ::step], bounds[:, ::step]
        log_kappas = np.linspace(np.minimum(1, bounds), bounds, _WIDTHS, axis=1)
        # Rounding widens a component about as Sheppard's correction says.
        widths = np.array([s.width for s in stand_ins])[:, None, None]
        kappas = 1 / (np.exp(-log_kappas) + widths**2 / 12)
        versines = 2 * np.sin(((angles[:, None] - locs[..., None]) / 2).astype(np.float32)) ** 2
        peaks, kappas = (
            v.astype(np.float32)[..., None] for v in (1 / TWO_PI / i0e(kappas), kappas)
        )
        densities = peaks * np.exp(-np.minimum(kappas * versines[:, None], 40))
        return cls(
            locs.T,
            np.moveaxis(log_kappas, 0, -1),
            densities.reshape(len(locs), -1, angles.shape[1]),
        )

    def prospects(self, shares: Floats, logs: Floats) -> Floats:
        """(2, widths, places, fits, S): the gain from mixing in each, and its weight.

        Both come from one Newton step from a weight of 0. Only local maxima keep their gain.
        """
        inverse = np.exp(-np.clip(logs, -15, 15)).transpose(2, 0, 1).astype(np.float32)
        weighted = shares.T[..., None].astype(np.float32) * inverse
        excess = self.densities @ weighted - 1
        spread = self.densities**2 @ (weighted * inverse) - 2 * excess - 1
        weight = np.maximum(excess, 0) / np.maximum(spread, 1e-12)
        gain, weight = (
            np.moveaxis(v, 0, -1).reshape(*self.log_kappas.shape[:2], -1, len(v))
            for v in (excess * weight, weight)
        )
        peak = (gain >= np.roll(gain, 1, 1)) & (gain >= np.roll(gain, -1, 1))
        return np.stack([np.where(peak, gain, 0) + 1e-20, np.clip(2 * weight, 1e-4, 0.4)])


def _joined(first: Fits, second: Fits) -> Fits:
    return Fits(*(np.concatenate(pair, -2) for pair in zip(first, second, strict=True)))


def _best_distinct(fits: Fits, shares: Floats, rows: Floats) -> Fits:
    """Flat valleys hold many optima with almost one density, which would crowd out the rest."""
    merit, near, chosen = (
        np.nan_to_num(fits.values, nan=-np.inf).astype(float),
        np.minimum(3 / rows, 1e-2),
        [],
    )
    for _ in range(_BEAM):
        chosen.append(merit.argmax(0))
        change = fits.logs - fits.logs[:, chosen[-1], np.arange(len(rows))][:, None]
        distances = np.einsum("nks,nks,ns->ks", change, change, shares)
        merit -= np.where(distances < near / 100, 1e3, np.where(distances < near, 1e1, 0))
    return fits.take(np.array(chosen))


def _starts(
    u: Floats, size: int, later: bool, pool: Floats, table: _Candidates, prospects: Floats
) -> Floats:
    """(3, slots, starts, S) points. `pool` holds the last size's beam and then this size's."""
    samples, overwrite = np.arange(pool.shape[-1]), later & (u[0, 0] < _OVERWRITE)
    parent = (u[0, 1] ** 2 * _BEAM).astype(int) + _BEAM * overwrite

    def moved(points: Floats, u: Floats, overwrite: Any) -> Floats:
        split, blind, width = u[2] < _SPLIT, u[2] > 1 - _BLIND, (u[3] ** 0.7 * _WIDTHS).astype(int)
        gain, weight = prospects[:, width, :, parent, samples].transpose(2, 3, 0, 1)
        # The most promising place is tried often, but it may well lead to a known optimum.
        place = np.where(
            u[4] < _GREEDY, gain.argmax(0), moves.drawn(np.where(blind, 1, gain), u[9])
        )
        share = np.where(blind, 0.5 / size, np.take_along_axis(weight, place[None], 0)[0])
        added = np.log(share), table.locs[place, samples], table.log_kappas[width, place, samples]
        return moves.moved(points, size, u[5:9], overwrite, split, np.stack(added))

    starts = moved(pool[:, :, parent, samples], u[0], overwrite)
    # Some optima lie two moves from every good fit.
    return np.where(u[1, 0] < _TWICE, moved(starts, u[1], True), starts) if later else starts


def beams(
    stand_ins: Sequence[StandIn], slots: Sequence[int], seed: int, effort: Effort, tiling: Tiling
) -> Iterator[Fits]:
    """The beams of 1 component, then of 2, and so on, each with its number of `slots`.

    The stand-ins have one `shape`. A sample's beams do not depend on the other samples.
    """
    first, table = stand_ins[0], _Candidates.of(stand_ins)
    tables = tables_of(stand_ins, first.search_nodes, first.search_type)
    rows, shares = np.array([s.weights.sum() for s in stand_ins]), tables.shares
    tolerances, gain = 1e-5 / np.maximum(rows, 100), np.clip(0.1 / rows, 1e-6, 1e-3)

    starts = np.full((3, slots[0], effort.starts, len(rows)), np.nan)
    starts[:, :, 0] = batch_em.widened(np.zeros((3, 1, len(rows))), slots[0])
    beam = run_em(tables, starts, tolerances, schedule((50, 0)), tiling)
    beam = beam.take(np.zeros((_BEAM, len(rows)), int))
    yield beam
    for size, width in enumerate(slots[1:], 2):
        parents, inherited = (
            batch_em.widened(beam.points, width),
            table.prospects(shares, beam.logs),
        )
        beam, rng = (
            beam._replace(points=moves.duplicated(parents, size)),
            np.random.default_rng([seed, size]),
        )
        idle, index = np.zeros(len(rows)), 0
        while index < effort.most_rounds and (active := idle < effort.patience(size)).any():
            own = table.prospects(shares, beam.logs) if index else inherited
            starts = _starts(
                moves.spread(rng, (2, 10), effort.starts) + np.zeros(len(rows)),
                size,
                index > 0,
                np.concatenate([parents, beam.points], -2),
                table,
                np.concatenate([inherited, own], -2),
            )
            if index:
                # Two lanes carry on with fits of the beam, which their rounds may have cut short.
                starts[:, :, :2] = beam.points[:, :, [0, 1 + index % (_BEAM - 1)]]
            fresh = run_em(
                tables, np.where(active, starts, np.nan), tolerances, effort.phases(size), tiling
            )
            best = _best_distinct(_joined(beam, fresh), shares, rows)
            idle = np.where(best.values[0] - beam.values[0] > gain, 0, idle + 1)
            beam, index = (
                Fits(*(np.where(active, *pair) for pair in zip(best, beam, strict=True))),
                index + 1,
            )
        yield beam

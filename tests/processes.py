"""Unlike processes of dependent directions, whose laws are known.

Each takes a generator, a size and the strength of a steady pull towards the angle 0. With no pull
the directions are uniform. With one, their law is symmetric about 0.
"""

import numpy as np
from scipy import signal

import circjax

MONTH, YEAR = 720, 8760


def weather(rng, n, memory=0.97):
    """A complex AR(1) series, whose two parts have variance 1."""
    shocks = rng.normal(size=(n, 2)).view(complex)[:, 0]
    shocks[1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], shocks)


def _record(vectors, **options):
    return circjax.Record.from_angles(np.angle(vectors), resolution=0, **options)


def ar1(rng, n, pull=0.7, memory=0.97):
    return _record(weather(rng, n, memory) + pull)


def breeze(rng, n, pull=0.7, memory=0.97, period=24):
    """A daily swing of 1.5 across the steady wind. Without that wind, it turns with the sun."""
    phase = 2 * np.pi * (np.arange(n) / period + rng.random())
    swing = 1.5j * np.sin(phase) if pull >= 0.7 else 1.5 * np.exp(1j * phase)
    return _record(weather(rng, n, memory) + pull + swing)


def regimes(rng, n, pull=0.7, stay=100):
    """Spells of `stay` hours on average, each with a wind of its own under quick gusts."""
    spell = np.cumsum(rng.random(n) < 1 / stay)
    return _record(weather(rng, spell[-1] + 1, 0)[spell] + 0.5 * weather(rng, n, 0.5) + pull)


def subjects(rng, count, pull=0.7):
    """Each has from 20 to 40 rows about a direction of its own."""
    subject = np.arange(count).repeat(rng.integers(20, 41, count))
    own = weather(rng, count, 0)[subject] + weather(rng, len(subject), 0)
    return _record(own / np.sqrt(2) + pull, subjects=subject + rng.integers(10**9))

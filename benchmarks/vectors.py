"""Mixtures of 20 components in 384 dimensions, as for sentence embeddings."""

import tempfile
from pathlib import Path

import numpy as np
from common import clock, peak_mb, race, row

import circjax

SIZE, DIM = 20, 384


def planted(rows, seed=0):
    """Float32 unit rows, whose cosine with their cluster's mean is about 0.45."""
    means, rng = np.random.default_rng(0).normal(size=(SIZE, DIM)), np.random.default_rng(seed)
    labels = rng.integers(SIZE, size=rows)
    x = means.astype(np.float32)[labels] + 2 * rng.standard_normal((rows, DIM), np.float32)
    return x / np.linalg.norm(x, axis=1, keepdims=True), labels


def in_memory():
    from sklearn.cluster import KMeans
    from sklearn.metrics import adjusted_rand_score
    from sklearn.mixture import GaussianMixture

    x, truth = planted(100_000)
    peers = {
        "diagonal `GaussianMixture`": GaussianMixture(SIZE, covariance_type="diag", random_state=0),
        "`KMeans`": KMeans(SIZE, random_state=0),
    }

    def agreement(*fits):
        ours, theirs = (adjusted_rand_score(truth, fit.predict(x)) for fit in fits)
        return f"adjusted Rand index {ours:.3f}; the peer's {theirs:.3f}"

    work = "100,000 vectors of 384 dimensions, H = 20"
    rows = [
        race(
            work,
            lambda: circjax.fit_mixture(x, SIZE),
            name,
            lambda peer=peer: peer.fit(x),
            agreement,
            2,
            2,
        )
        for name, peer in peers.items()
    ]
    return [rows[0], rows[1] | {"work": "the same", "first_seconds": None, "peak_mb": None}]


def mapped():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "x.f32")
        with path.open("wb") as file:
            for seed in range(50):
                planted(20_000, seed)[0].tofile(file)
        x = np.memmap(path, np.float32, "r").reshape(-1, DIM)
        circjax.fit_mixture(x[:100_000], SIZE)
        few = clock(lambda: circjax.fit_mixture(x[:100_000], SIZE))[0]
        seconds, fit = clock(lambda: circjax.fit_mixture(x, SIZE))
    quality = f"the file has {x.nbytes / 1e6:.0f} MB; the lightest weight is {fit.weights[-1]:.3f}"
    return [
        row(
            "a million of them, from a memory map",
            seconds,
            "100,000",
            few,
            quality,
            None,
            peak_mb(),
        )
    ]


BENCHMARKS = [in_memory, mapped]

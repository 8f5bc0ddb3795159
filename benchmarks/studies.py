"""The LFRM bias study: its speed, its profile, its scaling and its precision."""

import tempfile

import jax
import jax.numpy as jnp
import numpy as np
import peer_lfrm
from common import HERE, best, clock, peak_mb, process, race, row

from circjax import study
from circjax._shared.philox import stream
from circjax.study import _lfrm


def sixteen_cells():
    def agreement(ours, theirs):
        z = [
            (cell["kappa_mean"] - other[1]) / cell["kappa_mean_se"] / np.sqrt(2)
            for cell, other in zip(ours.cells, theirs, strict=True)
        ]
        return f"means within {np.abs(z).max():.1f} standard errors"

    main = race(
        "the 16-cell LFRM study", study.lfrm_bias, "vectorised NumPy", peer_lfrm.study, agreement, 9
    )
    single = race(
        "the same in float32",
        lambda: study.lfrm_bias(dtype="float32"),
        "float64",
        study.lfrm_bias,
        precision,
        9,
        9,
    )
    return [main, single]


def precision(single, double):
    shift = max(
        abs(a["mean"] - b["mean"]) / b["mean_se"]
        for a, b in zip(single.rows, double.rows, strict=True)
    )
    return f"means move by {shift:.0e} standard errors; {single.failed} failed"


def profile():
    """The study with its later stages taken out in turn."""

    def sums_only(sums, _):
        return {"alpha": jnp.sum(sums.cos + sums.sin)}

    def bits_only(key, cell):
        def add(i, words):
            return stream(key, i, words[:, 0])

        blocks = jnp.sum((cell["counts"] + 3) // 4) + 1
        words = jax.lax.fori_loop(0, blocks, add, jnp.zeros((2, 2), jnp.uint32))
        return _lfrm.Sums(words * 1.0, 0.0, 0.0)

    times = []
    for simulate, estimate in [
        (_lfrm.simulate, _lfrm.estimate),
        (_lfrm.simulate, sums_only),
        (bits_only, sums_only),
    ]:
        _lfrm.simulate, _lfrm.estimate = simulate, estimate
        times.append(best(study.lfrm_bias, 10))
    whole, sampled, bits = times
    shares = (
        f"bits {bits / whole:.0%}, sampling {(sampled - bits) / whole:.0%}, "
        f"fitting and sums {1 - sampled / whole:.0%}"
    )
    return [row("the study's random bits alone", bits, "the whole study", whole, shares)]


def command():
    with tempfile.TemporaryDirectory() as folder:
        first, *later = (
            process("-m", "circjax", "study", "lfrm", CIRCJAX_CACHE_DIR=folder) for _ in range(4)
        )
    script = min(process(HERE / "peer_lfrm.py") for _ in range(3))
    return [
        row(
            "`circjax study lfrm`, whole process, second run",
            min(later),
            "the NumPy script",
            script,
            f"the first run takes {first / script:.2f} times the script",
            first,
        )
    ]


def million():
    def cell(count):
        return lambda: study.lfrm_bias([5], [150], count)

    first, result = clock(cell(10**6))
    large, peak = best(cell(10**6), 3), peak_mb()
    small = best(cell(10**5), 4)
    return [
        row(
            "a million replicates of one cell",
            large,
            "100,000",
            small,
            f"{large / small:.1f} times as long; {result.failed} failed",
            first,
            peak,
        )
    ]


BENCHMARKS = [sixteen_cells, profile, command, million]

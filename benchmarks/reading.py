"""Reading a long CSV file, against `pandas.read_csv` with its dates parsed."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from circjax.io import read

SIZES = (100_000, 300_000, 1_000_000)
REPEATS = 5


def write_minutes(path: Path, rows: int) -> None:
    """One-minute wind: a time, a direction in tenths of a degree and a speed."""
    random = np.random.default_rng(0)
    times = (np.datetime64("2020-01-01T00:00:00") + 60 * np.arange(rows)).astype(str)
    directions = np.degrees(random.vonmises(4.0, 1.0, rows)) % 360
    speeds = 0.1 + 7 * random.weibull(2.0, rows)
    with path.open("w") as file:
        file.write("time,wind_direction,wind_speed\n")
        for row in zip(times.tolist(), directions.tolist(), speeds.tolist(), strict=True):
            file.write("{},{:.1f},{:.2f}\n".format(*row))


def timed(*works: Callable[[], Any]) -> list[float]:
    """The best time of each, taken in turns so that all meet the same load on the machine."""
    best = [float("inf")] * len(works)
    for _ in range(REPEATS):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def peak_mb(work: Callable[[], Any]) -> float:
    """The most memory that Python and NumPy hold at once, in a run apart from the timed ones."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def run() -> list[dict[str, Any]]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "wind.csv"
        for rows in SIZES:
            write_minutes(path, rows)
            with_pandas = partial(pd.read_csv, path, parse_dates=["time"])
            ours, peer = timed(partial(read, path), with_pandas)
            record, frame = read(path), with_pandas()
            angles = np.radians(frame["wind_direction"].to_numpy() % 360)
            same = np.allclose(record.angles, angles) and (record.times == frame["time"]).all()
            results.append(
                {
                    "work": f"read a CSV of {rows:,} rows",
                    "peer": "pandas.read_csv with dates parsed",
                    "ours_seconds": ours,
                    "peer_seconds": peer,
                    "peak_mb": peak_mb(partial(read, path)),
                    "quality": "same angles and times" if same else "results differ",
                }
            )
    return results


if __name__ == "__main__":
    for result in run():
        print(
            "{work}: {ours_seconds:.3f} s against {peer_seconds:.3f} s for {peer}; "
            "peak {peak_mb:.0f} MB; {quality}".format(**result)
        )

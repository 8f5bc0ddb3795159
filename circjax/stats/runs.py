"""Cut a series into runs of consecutive rows, the LFRM's pseudo-replicates."""

import math


def run_lengths(rows: int, groups: int) -> list[int]:
    """As equal as can be, the longer ones first."""
    return [rows // groups + (i < rows % groups) for i in range(groups)]


def paper_group_count(rows: int) -> int:
    """The largest divisor p of n with p <= n/p. For a prime n that is 1, so take floor(sqrt n)."""
    divisor = max(p for p in range(1, math.isqrt(rows) + 1) if rows % p == 0)
    return divisor if divisor > 1 else math.isqrt(rows)


def sized_runs(rows: int, size: int) -> list[int]:
    """Runs of the given size, and what is left over."""
    whole, left = divmod(rows, size)
    return [size] * whole + ([left] if left > 0 else [])

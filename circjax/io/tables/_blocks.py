"""Long arrays are worked on a block at a time, so that temporaries stay in the cache."""

_ROWS = 1 << 16


def row_blocks(size: int) -> list[slice]:
    return [slice(start, min(start + _ROWS, size)) for start in range(0, size, _ROWS)]

"""The settings that the ready studies share, and their checks."""

from collections.abc import Sequence

import numpy as np

from circjax._shared.compute import whole_number
from circjax._shared.errors import DataError

Z_95 = 1.959963984540054


def checked_kappas(values: float | Sequence[float], name: str, least: float = 0.0) -> list[float]:
    """One or more concentrations."""
    kappas = np.atleast_1d(np.asarray(values, float))
    if not kappas.size or not np.all((kappas >= least) & (kappas <= 1e12)):
        raise DataError(f"{name} must be one or more numbers from {least:g} to 1e12, not {values}")
    return kappas.tolist()


def checked_rows(sizes: int | Sequence[int], least: int) -> list[int]:
    """One or more sample sizes."""
    return [whole_number(n, "the sample size", least, 10**8) for n in np.ravel(sizes).tolist()]

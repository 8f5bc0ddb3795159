"""The files that wind tools read. Each holds the measured shares, with calms in the first bin."""

import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError
from circjax.wind._options import number_between

if TYPE_CHECKING:
    from circjax.wind._climate import Climate

Site = tuple[float | None, float | None, float | None]
_LIMITS = {"latitude": (-90, 90), "longitude": (-180, 360), "height": (0, 10_000)}


def _centres(climate: "Climate") -> Floats:
    return np.arange(len(climate.sectors)) * 360 / len(climate.sectors)


def _title(climate: "Climate") -> str:
    """One line of ASCII, whatever the files were called."""
    source = " ".join(f"{climate.data['source']} {climate.data['column']}".split())
    title = f"Wind climate: {source}" if source else "Wind climate"
    return title.encode("ascii", "replace").decode()


def _tab(site: Site, climate: "Climate") -> str:
    table = climate._tables.for_wasp()
    lines = [
        _title(climate),
        " ".join(str(float(value or 0)) for value in site),
        f"{len(table.shares)} 1.0 0.0",
        " " * 6 + "".join(f"{100 * share:9.4f}" for share in table.shares.sum(1)),
    ]
    for edge, row in zip(table.edges[1:], table.within_sectors.T, strict=True):
        lines.append(f"{edge:6.2f}" + "".join(f"{1000 * share:9.3f}" for share in row))
    return "\n".join(lines) + "\n"


def _yaml(site: Site, climate: "Climate") -> str:
    """As in windIO's IEA Task 37 examples, `probability` is that within each sector.

    Speed comes first because windkit 2.2 takes it to, whatever `dims` says.
    """

    def listed(values: Floats) -> str:
        # YAML 1.1 reads 1e-05 as a word.
        numbers = (np.format_float_positional(v, 10, trim="0") for v in values)
        return f"[{', '.join(numbers)}]"

    table = climate._tables.for_windio()
    lines = [
        f"name: {json.dumps(_title(climate))}",
        "wind_resource:",
        f"  wind_direction: {listed(_centres(climate))}",
        f"  wind_speed: {listed(table.speeds)}",
        "  sector_probability:",
        f"    data: {listed(table.shares.sum(1))}",
        "    dims: [wind_direction]",
        "  probability:",
        "    data:",
        *(f"      - {listed(row)}" for row in table.within_sectors.T),
        "    dims: [wind_speed, wind_direction]",
    ]
    if site[2] is not None:
        lines.append(f"  reference_height: {float(site[2]):.2f}")
    return "\n".join(lines) + "\n"


def _csv(site: Site, climate: "Climate") -> str:
    _, speeds, shares = climate._tables.for_floris()
    lines = [
        f"{direction:.15g},{speed:g},{share:.10f}"
        for direction, row in zip(_centres(climate), shares, strict=True)
        for speed, share in zip(speeds, row, strict=True)
    ]
    return "\n".join(["wind_directions,wind_speeds,freq_val", *lines]) + "\n"


_WRITERS = {".tab": _tab, ".yaml": _yaml, ".yml": _yaml, ".csv": _csv}


def exporter(path: str | os.PathLike[str], *site: *Site) -> Callable[["Climate"], str]:
    """What makes the text of this file, for a latitude, a longitude and a height or None."""
    write = _WRITERS.get(Path(path).suffix.lower())
    if write is None:
        raise DataError(
            f"cannot tell the format of {path}: end its name in .tab (WAsP), .yaml (windIO) "
            "or .csv (FLORIS)"
        )
    for (name, limits), value in zip(_LIMITS.items(), site, strict=True):
        if value is not None:
            number_between(value, f"the {name}", *limits)
    return partial(write, site)

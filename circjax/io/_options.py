"""The options of `read` that settle what a file leaves open."""

import math
from dataclasses import dataclass

from circjax._shared.errors import DataError

_CHOICES = {
    "units": ("degrees", "radians"),
    "date_order": ("dmy", "mdy"),
    "zero": ("north", "calm"),
}


@dataclass(frozen=True)
class Options:
    column: str | int | None = None
    units: str | None = None
    speed_column: str | int | None = None
    time_column: str | int | None = None
    label_column: str | int | None = None
    date_order: str | None = None
    calm_below: float | None = None
    zero: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    need_times: bool = False

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                option = name.replace("_", "-")
                raise DataError(f"--{option} must be {' or '.join(choices)}, not {value!r}")
        if self.calm_below is not None and not 0 <= self.calm_below < math.inf:
            raise DataError(f"--calm-below must be a speed of 0 or more, not {self.calm_below}")

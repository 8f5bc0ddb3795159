"""What a record's angles stand for, and so how its results are worded."""

import math
from typing import TYPE_CHECKING, Literal, NamedTuple

from circjax._shared.results import bearing

if TYPE_CHECKING:
    from circjax.records._record import Record

Kind = Literal["wind", "direction", "time"]
# Degrees in one of each unit.
UNITS = {"degrees": 1.0, "radians": 180 / math.pi, "tens": 10.0, "hours": 15.0, "turns": 360.0}


class Terms(NamedTuple):
    """Angles here are the data's own: an axis lies in [0, π), and models see it doubled."""

    kind: Kind = "direction"
    axial: bool = False

    @classmethod
    def of(cls, record: "Record") -> "Terms":
        return cls(record.kind, record.axial)

    @property
    def fold(self) -> int:
        """What an angle is multiplied by before it is modelled."""
        return 2 if self.axial else 1

    @property
    def noun(self) -> str:
        return "time" if self.kind == "time" else "axis" if self.axial else "direction"

    @property
    def nouns(self) -> str:
        return "axes" if self.noun == "axis" else f"{self.noun}s"

    @property
    def origin(self) -> str:
        return "midnight" if self.kind == "time" else "0°" if self.axial else "north"

    @property
    def near(self) -> str:
        """An eighth of a turn."""
        return "3 h" if self.kind == "time" else "45°"

    def angle(self, theta: float) -> str:
        """As a clock time, as an axis under 180°, or as compass degrees and a point."""
        if math.isnan(theta) or self.noun == "direction":
            return bearing(theta)
        if self.kind == "time":
            hours, minutes = divmod(round(4 * math.degrees(theta)) % (1440 // self.fold), 60)
            return f"{hours:02}:{minutes:02}"
        return f"{round(math.degrees(theta), 1) % 180:.1f}°"

    def arc(self, length: float, spec: str = ".1f") -> str:
        """A length along the circle."""
        if math.isnan(length):
            return "-"
        degrees = math.degrees(length)
        return f"{4 * degrees:{spec}} min" if self.kind == "time" else f"{degrees:{spec}}°"

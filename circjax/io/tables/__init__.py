"""From bytes to the cells of a table, whoever published it."""

from circjax.io.tables._cells import (
    COMPASS,
    UNREADABLE,
    is_clock,
    is_date,
    is_number,
    parse_cell,
    parse_cells,
    parse_numbers,
    text_of,
)
from circjax.io.tables._fields import SPACES, WHOLE_LINE, Cells, Index, distinct, split_table
from circjax.io.tables._layout import (
    HeaderTest,
    Layout,
    find_layout,
    find_stop,
    is_filler,
    stray_footer,
)
from circjax.io.tables._notes import Notes
from circjax.io.tables._numbers import is_list, split_list
from circjax.io.tables._source import Source, display_name, is_workbook, load
from circjax.io.tables._text import normalise
from circjax.io.tables._times import AmbiguousDates, Times, parse_times
from circjax.io.tables._workbook import sheet_text
from circjax.io.tables.names import (
    KNOT,
    MILE_PER_HOUR,
    angle_unit,
    is_direction,
    is_tally,
    is_towards,
    key,
    speed_factor,
    stem,
)

__all__ = [
    "COMPASS",
    "KNOT",
    "MILE_PER_HOUR",
    "SPACES",
    "UNREADABLE",
    "WHOLE_LINE",
    "AmbiguousDates",
    "Cells",
    "HeaderTest",
    "Index",
    "Layout",
    "Notes",
    "Source",
    "Times",
    "angle_unit",
    "display_name",
    "distinct",
    "find_layout",
    "find_stop",
    "is_clock",
    "is_date",
    "is_direction",
    "is_filler",
    "is_list",
    "is_number",
    "is_tally",
    "is_towards",
    "is_workbook",
    "key",
    "load",
    "normalise",
    "parse_cell",
    "parse_cells",
    "parse_numbers",
    "parse_times",
    "sheet_text",
    "speed_factor",
    "split_list",
    "split_table",
    "stem",
    "stray_footer",
    "text_of",
]

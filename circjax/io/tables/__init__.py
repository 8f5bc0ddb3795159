"""From bytes to the cells of a table, whoever published it."""

from circjax.io.tables._cells import (
    COMPASS,
    NO_LABEL,
    UNREADABLE,
    is_clock,
    is_date,
    is_number,
    label_of,
    parse_amounts,
    parse_cell,
    parse_cells,
    parse_numbers,
    text_of,
)
from circjax.io.tables._fields import (
    SPACES,
    WHOLE_LINE,
    WIDEST_CELL,
    Cells,
    Index,
    distinct,
    split_table,
)
from circjax.io.tables._layout import (
    HeaderTest,
    Layout,
    Stated,
    find_layout,
    find_stop,
    is_filler,
    next_table,
    stray_footer,
    under_numbered_header,
)
from circjax.io.tables._notes import Notes
from circjax.io.tables._numbers import is_list, split_list
from circjax.io.tables._source import Source, check_size, display_name, is_workbook, load
from circjax.io.tables._text import normalise
from circjax.io.tables._times import AmbiguousDates, Times, parse_times
from circjax.io.tables._workbook import sheet_text
from circjax.io.tables.names import (
    KNOT,
    MILE_PER_HOUR,
    angle_pairs,
    angle_unit,
    is_axis,
    is_direction,
    is_hour,
    is_subject,
    is_wind,
    key,
    other_content,
    speed_factor,
    speed_unit,
    stem,
)

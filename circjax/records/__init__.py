"""A record of directions, and the grid that they were rounded to. Nothing here loads JAX."""

from circjax.records._clean import STILL_USED, clean, stuck_instruments
from circjax.records._clocks import (
    ZONED,
    Index,
    Pairing,
    clock_of,
    pair_by_time,
    read_clock,
    rows_by_time,
)
from circjax.records._containers import (
    aligned,
    as_array,
    as_masked,
    as_numbers,
    label_places,
    labels_of,
    mask_of,
    without_unit,
)
from circjax.records._coordinates import (
    COORDINATES,
    FIELD_COORDINATES,
    axis_names,
    axis_texts,
    direction_text,
    from_degrees,
    gives_planes,
)
from circjax.records._doubts import doubt_points, doubt_sample, holds_angles, looks_axial
from circjax.records._grid import (
    coarsest_step,
    detect_resolution,
    grid_offset,
    on_grid,
    whole_steps,
)
from circjax.records._quadrants import from_quadrants
from circjax.records._reading import Reading
from circjax.records._record import (
    FASTEST_WIND,
    Record,
    Rows,
    accounts,
    by_subject,
    checked_resolution,
    checked_weights,
    joined_rows,
    provenance,
    without_rows,
    wrap_in_place,
)
from circjax.records._spacing import duration, spacing_of
from circjax.records._spells import held, subject_by_subject
from circjax.records._subjects import NOBODY, Names, checked_subjects, has_subject, rows_by_subject
from circjax.records._terms import UNITS, Kind, Terms
from circjax.records._track import Track, track
from circjax.records._values import (
    as_radians,
    checked_units,
    coded_speeds,
    observed_radians,
    radians_at,
    read_angles,
)
from circjax.records._words import (
    CALM,
    LANGUAGES,
    MISSING,
    USED,
    VARIABLE,
    Meaning,
    Words,
    clock_time,
    compass_point,
    folded,
    own_words,
    state_of,
    translated,
)

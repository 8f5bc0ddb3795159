"""Values out of whatever holds them, with their masks, units and labels heeded.

The libraries are known by their attributes, so none of them is imported.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circjax._shared.angles import Floats
from circjax._shared.errors import DataError

_STATED = {
    "radians": r"rad(ians?)?",
    "degrees": r"(arc_?)?deg(rees?)?([ _]?(t|true|north|n|east|e|from north))?|°",
    "hours": r"h|hr|hours?|hour_?angle",
    "turns": r"turns?|cycles?|revolutions?",
}


def without_unit(values: Any) -> tuple[Any, str | None]:
    """The values, and the unit of an astropy or Pint quantity or of a DataArray."""
    if hasattr(values, "dims") and hasattr(values, "attrs"):
        inner, unit = without_unit(values.data)
        return inner, unit or values.attrs.get("units")
    if hasattr(type(values), "magnitude") and hasattr(values, "units"):
        if values.dimensionless and str(values.units) != "dimensionless":
            return values.to("radian").magnitude, "radians"
        return values.magnitude, f"{values.units:D}"
    if hasattr(values, "to_value") and hasattr(values, "unit"):
        if values.unit.is_equivalent("rad"):
            return values.to_value("rad"), "radians"
        return values.value, str(values.unit)
    if isinstance(values, list | tuple) and values and without_unit(values[0])[1]:
        parts = list(map(without_unit, values))
        if len({unit for _, unit in parts}) > 1:
            raise DataError("the values are in different units: put them in one quantity")
        return [part for part, _ in parts], parts[0][1]
    return values, None


def unit_of_angle(stated: str | None, name: str) -> str | None:
    """The unit that a container states, in this package's words."""
    if stated in (None, "", "1", "dimensionless"):
        return None
    for unit, pattern in _STATED.items():
        if re.fullmatch(pattern, str(stated).strip().lower()):
            return unit
    raise DataError(f"the {name} are in {stated}, which is no unit of angle")


def as_array(values: Any) -> NDArray[Any]:
    """A NumPy array, masked if the values were. A time zone is left off, so times stay local."""
    zoned = getattr(values, "dt", values) if hasattr(values, "iloc") else values
    if getattr(zoned, "tz", None) is not None and hasattr(zoned, "tz_localize"):
        values = zoned.tz_localize(None)
    if getattr(getattr(values, "dtype", None), "time_zone", None):
        values = values.dt.replace_time_zone(None)
    if getattr(getattr(values, "type", None), "tz", None):
        import pyarrow.compute

        values = pyarrow.compute.local_timestamp(values)
    if isinstance(values, list | tuple) and any(
        issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, values))
    ):
        return np.ma.stack(values)
    if hasattr(values, "unmasked"):
        return np.ma.array(values.unmasked, mask=values.mask)
    if (
        hasattr(values, "isna")
        and hasattr(values, "to_numpy")
        and np.asarray(values).dtype == object
    ):
        return values.to_numpy(dtype=object, na_value=None)
    return values if np.ma.isMaskedArray(values) else np.asarray(values)


def as_numbers(values: object, name: str) -> Floats:
    """A float64 copy, with NaN for what is masked or null. Any unit is left off."""
    try:
        array = as_array(without_unit(values)[0])
        if array.dtype.kind in "cmM":
            raise TypeError(
                "they are " + {"c": "complex", "m": "durations", "M": "times"}[array.dtype.kind]
            )
        if array.dtype.kind in "USO" and np.ma.isMaskedArray(array):
            array = np.ma.filled(array.astype(object), np.nan)
        return np.ma.filled(array.astype(float), np.nan)
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"the {name} cannot be read: {error}") from None


def mask_of(values: Any) -> NDArray[np.bool_]:
    """Which numbers are masked or null. A bare NaN is neither: it may come from a slip."""
    if hasattr(values, "is_null"):
        return np.asarray(values.is_null(), bool)
    if str(getattr(getattr(values, "dtype", None), "na_value", "")) == "<NA>":
        return np.asarray(values.isna())
    array = as_array(without_unit(values)[0])
    mask = np.ma.getmaskarray(array)
    return mask | np.equal(np.ma.getdata(array), np.array(None)) if array.dtype == object else mask


def as_masked(values: object, name: str) -> Floats:
    """`as_numbers`, as a masked array, so that the mask outlasts a choice of rows."""
    return np.ma.array(as_numbers(values, name), mask=mask_of(values))


def labels_of(values: Any) -> Any:
    """The pandas index of a Series, a DataFrame or a DataArray's first dimension, if it has one."""
    if hasattr(values, "iloc"):
        return values.index
    indexes = getattr(values, "indexes", None) if getattr(values, "dims", ()) else None
    return None if indexes is None else indexes.get(values.dims[0])


def label_places(values: object, like: object, name: str) -> NDArray[np.intp] | None:
    """Where each label of `like` is among those of the values, if both have labels that differ."""
    own, wanted = labels_of(values), labels_of(like)
    if own is None or wanted is None or own.equals(wanted):
        return None
    places = own.get_indexer(wanted) if own.is_unique else None
    if places is None or (places < 0).any():
        fault = (
            "some of theirs repeat" if places is None else f"they lack {wanted[places.argmin()]!r}"
        )
        raise DataError(
            f"the {name} are matched to the data by label, and {fault}: "
            "to match them by position, pass their .values"
        )
    return places


def aligned(values: Any, like: object, name: str) -> Any:
    """The values in the order of the labels of `like`, where both have labels."""
    if (places := label_places(values, like, name)) is None:
        return values
    return values.iloc[places] if hasattr(values, "iloc") else values[places]

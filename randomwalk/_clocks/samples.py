"""Measured times, as users give them."""

import datetime
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array
from qtoeplitz._inputs import as_array, check_nonnegative


def _refuse_dates_and_text(value: Any, array: Array, name: str) -> None:
    """The unit of time is the user's to choose, so say how to convert to one."""
    first = next((item for item in array.flat if item is not None), None)
    if isinstance(first, np.timedelta64 | datetime.timedelta):
        line = (
            f"{name} / np.timedelta64(1, 's')"
            if getattr(getattr(value, "dtype", None), "kind", "") == "m"
            else f"[x / np.timedelta64(1, 's') for x in {name}]"
            if isinstance(first, np.timedelta64)
            else f"[x.total_seconds() for x in {name}]"
        )
        raise InvalidInputError(f"{name} holds timedeltas, but must be numbers in the model's unit of time, as {line}")
    if isinstance(first, str):
        raise InvalidInputError(
            f"{name} holds text, such as {str(first)!a:.40}, but must hold numbers. Convert it with "
            "pd.to_numeric; or, if it is timestamps, with pd.to_datetime, and take the times between them"
        )
    if isinstance(first, np.datetime64 | datetime.date):
        line = f"np.diff(np.sort(np.array({name}, 'datetime64[ns]'))) / np.timedelta64(1, 's')"
        raise InvalidInputError(f"{name} holds timestamps, but must be the times between them, as {line}")


def as_samples(value: Any, name: str) -> Array:
    """Copy a list, an array or a column into a vector of finite times that are not negative."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = as_array(value, name)
    if array.ndim == 0 or array.size not in (0, max(array.shape)):
        shown = f"its shape is {array.shape}" if array.ndim else f"it is {value!a:.80}"
        raise InvalidInputError(f"{name} must be a list, an array or one column of times, but {shown}")
    if not array.size:
        raise InvalidInputError(f"{name} is empty; it needs at least one time")
    _refuse_dates_and_text(value, array := array.ravel(), name)
    if array.dtype.kind in "fO":
        # pandas' NA is the only missing value that is neither None nor unequal to itself.
        is_missing = np.vectorize(lambda x: x is None or type(x).__name__ == "NAType" or x != x, [bool])
        if (missing := np.isnan(array) if array.dtype.kind == "f" else is_missing(array)).any():
            raise InvalidInputError(
                f"{name} holds NaN at index [{missing.argmax()}], and {missing.sum():,} in all; leave out the missing "
                "values, as .dropna() does"
            )
    times = as_array(np.ma.ravel(value) if np.ma.isMaskedArray(value) else array, name, real=True)
    try:
        check_nonnegative(times, name)
    except InvalidInputError as error:
        raise InvalidInputError(f"{error}; if it holds differences of timestamps, sort those first") from None
    return times


def in_units_of_mean(times: Array, name: str) -> tuple[Array, float]:
    """The times divided by their mean, and that mean."""
    if not (longest := times.max()):
        raise InvalidInputError(f"{name} holds only zeros, so it has no scale; measure with a finer clock")
    mean = float((times / longest).mean() * longest)
    return times / mean, mean

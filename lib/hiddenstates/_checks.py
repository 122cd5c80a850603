"""Checks of users' input. Each error names the argument and says what to pass instead."""

import inspect
import math
import warnings
from collections.abc import Collection, Iterable
from decimal import Decimal
from itertools import groupby
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hiddenstates._kernel import PACKAGE, Array, read_only

Seed = int | np.random.Generator | None


class Notice(UserWarning):
    """Something worth knowing about a run whose answer is right: it is slow, or holds a value."""


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the user's own line, if there is a message."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(str(PACKAGE)):
        frame, level = frame.f_back, level + 1
    if message:
        warnings.warn(message, category, stacklevel=level)


def as_floats(name: str, value: Any, *, indicators: bool = False) -> Array:
    """Convert numbers to a float array, with NaN for None, ``pd.NA`` and masked entries.

    True and False count as numbers only where `indicators` are expected.
    """
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if isinstance(value, np.ma.MaskedArray):
        filled = as_floats(name, value.filled(0), indicators=indicators)
        return np.where(np.ma.getmaskarray(value), np.nan, filled)
    if isinstance(value, list | tuple) and any(np.ma.isMaskedArray(row) for row in value):
        value = [row.tolist() if np.ma.isMaskedArray(row) else row for row in value]
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; give them one length.") from None
    if array.dtype.kind in "fiu":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind in "mM":
        raise TypeError(f"{name} holds dates or durations; pass the measured values instead.")
    entries = np.asarray(value, dtype=object)
    return np.array([_entry(name, item, indicators) for item in entries.flat]).reshape(
        entries.shape
    )


def _entry(name: str, item: Any, indicators: bool) -> float:
    if indicators and isinstance(item, bool | np.bool_):
        return float(item)
    if item is None or item is pd.NA:
        return math.nan
    if isinstance(item, str | bytes):
        raise TypeError(
            f"{name} holds the text {item[:40]!r}; convert it to numbers first, "
            "for example with pandas.to_numeric."
        )
    if isinstance(item, bool | np.timedelta64) or not isinstance(item, Real | Decimal):
        raise TypeError(
            f"{name} must hold real numbers, not {type(item).__name__}; "
            "pass floats or integers, in a list or an array if there are several."
        )
    try:
        return float(item)
    except OverflowError:
        raise ValueError(f"{name} holds a number too large for a float; rescale it.") from None


def as_finite(name: str, value: Any) -> Array:
    """Return a private, read-only copy of an array that has no missing or infinite entry."""
    array = as_floats(name, value).copy()
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has a missing or infinite value; give finite numbers.")
    array.flags.writeable = False
    return array


def all_finite(values: Array) -> bool:
    """Say whether every entry is finite, with no temporary array."""
    if values.size < 10_000 and math.isfinite(np.vdot(values, values)):  # no threads at this size
        return True
    return math.isfinite(values.max()) and math.isfinite(values.min())


def as_number(name: str, value: Any) -> float:
    """Return one finite number."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    array = as_finite(name, value)
    if array.ndim:
        raise ValueError(f"{name} has shape {array.shape}; give a single number.")
    return float(array)


def as_positive(name: str, value: Any) -> float:
    """Return one finite number above zero."""
    number = as_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} is {number:g}; give a number above zero.")
    return number


def as_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return a whole number no smaller than `minimum`."""
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, Integral)):
        raise TypeError(f"{name} is {value!r}; give a whole number of type int.")
    if int(value) < minimum:
        raise ValueError(f"{name} is {value}; give {minimum} or more.")
    return int(value)


def as_switch(name: str, value: Any) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} is {value!r}; give True or False.")
    return bool(value)


def as_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return one of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}; choose from {', '.join(map(repr, choices))}.")
    return value


def as_rng(rng: Seed) -> np.random.Generator:
    """Return a generator, given a generator, a seed, or None for fresh entropy."""
    if rng is None or isinstance(rng, np.random.Generator):
        return rng or np.random.default_rng()
    if not isinstance(rng, Integral):
        raise TypeError(f"rng is {rng!r}; give a whole-number seed or a numpy.random.Generator.")
    return np.random.default_rng(as_count("rng", rng, minimum=0))


def spawn(rng: Seed, count: int) -> list[np.random.Generator]:
    """Return independent generators. The first few are the same however many are asked for."""
    entropy = as_rng(rng).integers(2**63, size=4).tolist()
    return [np.random.default_rng(seed) for seed in np.random.SeedSequence(entropy).spawn(count)]


def as_names(name: str, value: Iterable[str], choices: Collection[str]) -> list[str]:
    """Return a list of some of a model's parameters. An array's name stands for its entries."""
    if not np.iterable(value) or isinstance(value, dict):
        raise TypeError(f"{name} must be a list of names; their values come from the model.")
    names = []
    for item in [value] if isinstance(value, str) else value:
        among = [item] if isinstance(item, str) and item in choices else choices
        if not (found := [key for key in among if item in (key, key.partition("[")[0])]):
            raise ValueError(f"{name} names {item!r}; choose from {listed(choices)}.")
        names += found
    return names


def listed(names: Iterable[str]) -> str:
    """Join names, and shorten a long run of one array's entries to its ends."""
    runs = [list(run) for _, run in groupby(names, lambda name: name.partition("[")[0])]
    return ", ".join(", ".join(run) if len(run) < 5 else f"{run[0]} to {run[-1]}" for run in runs)


def require_memory(numbers: int, what: str, remedy: str) -> None:
    """Refuse to store more floats than the machine has room for."""
    if 8 * numbers < 1e8:
        return
    import psutil

    free = psutil.virtual_memory().available
    if 8 * numbers > 0.8 * free:
        raise ValueError(
            f"{what} would take {Decimal(8 * numbers) / 10**9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free; {remedy}."
        )


class Series(NamedTuple):
    """A checked series: values of shape (T, observations), with their labels."""

    values: Array
    labels: pd.Index
    columns: tuple[str, ...]

    def end(self) -> int:
        """Give the length without any gap at the end, unless it is all a gap."""
        return len(self.values) - int(np.isnan(self.values[::-1]).all(axis=1).argmin())

    def describe(self, t: int) -> str:
        """Name position `t` for an error message, with its date if it has one."""
        if isinstance(self.labels, pd.RangeIndex):
            return f"position {t}"
        return f"position {t} ({str(self.labels[t]).removesuffix(' 00:00:00')})"


def is_dated(labels: pd.Index) -> bool:
    """Say whether an index holds dates."""
    return labels.inferred_type in ("datetime64", "period", "date", "datetime")


def _as_dates(labels: pd.Index) -> list[pd.Index]:
    """Read a sample of labels that are text or whole numbers as dates, in each way that works."""
    if isinstance(labels, pd.RangeIndex) or labels.inferred_type not in ("string", "integer"):
        return []
    words = labels[np.unique(np.r_[: min(50, len(labels)), : len(labels) : len(labels) // 50 + 1])]
    words = words.astype(str).str.replace(r"(?<=\d{4})(?:M|(?=\d\d$))", "-", n=1, regex=True)
    words = words.str.replace(r"^(Q\d)\W*(\d{4})$", r"\2\1", regex=True)
    words = words.str.replace(r"^([A-Z][a-z]{2})\W(\d\d)$", r"1-\1-\2", regex=True)
    if not words.str.contains(r"(?:^|\D)(?:1[7-9]|2[01])\d\d|\d[-/.]\w+[-/.]\d").all():
        return []
    words = words.str.replace(r"^(\d{4})(\d\d)-", r"\1-\2-", regex=True).str.replace(" Q", "Q")
    options: dict[str, Any] = {"format": "mixed", "errors": "coerce", "utc": True}
    with warnings.catch_warnings(action="ignore"):
        readings = [pd.to_datetime(words, dayfirst=first, **options) for first in (False, True)]
    return [dates for dates in readings if not dates.hasnans]


def require_order(name: str, labels: pd.Index) -> None:
    """Refuse dates that do not run from oldest to newest, and doubt labels that look like them."""
    if is_dated(labels) and not (labels.is_monotonic_increasing and labels.is_unique):
        raise ValueError(
            f"{name} has dates that repeat or are out of order; put the oldest first with "
            f"{name}.sort_index(), and keep one row for each date."
        )
    if labels.dtype.kind in "iu" and labels.is_monotonic_increasing:
        return
    if (readings := _as_dates(labels)) and not any(d.is_monotonic_increasing for d in readings):
        newest_first = any(dates.is_monotonic_decreasing for dates in readings)
        remedy = f"give {name}.iloc[::-1]" if newest_first else "make them dates and sort them"
        warn(
            f"{name} has labels that look like dates, from {labels[0]} to {labels[-1]}, and they "
            f"are {'newest first' if newest_first else 'out of order'}. The rows are taken as they "
            f"stand, which is wrong unless the oldest is first; {remedy}."
        )


def as_series(y: Any, width: int | None, name: str = "y") -> Series:
    """Check that `y` is a series with `width` observations at each time, or with any number.

    A contiguous float array is neither copied nor scanned into a temporary array, so that a
    method which needs constant memory keeps that property.
    """
    values = as_floats(name, y)
    if values.size == 0:
        raise ValueError(f"{name} is empty; give at least one observation.")
    if width is None:
        width = values.shape[1] if values.ndim == 2 else 1
    if values.ndim == 1 and width == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != width:
        wanted = "(T,)" if width == 1 else f"(T, {width})"
        raise ValueError(
            f"{name} has shape {values.shape}, but should have {width} value(s) at each time; "
            f"give shape {wanted}, with time first."
        )
    columns: tuple[str, ...] = ("y[0]",) if width == 1 else tuple(f"y[{i}]" for i in range(width))
    if isinstance(y, (pd.Series, pd.DataFrame)):
        require_order(name, labels := y.index)
        columns = tuple(map(str, y.columns)) if y.ndim == 2 else columns
    else:
        labels = pd.RangeIndex.from_range(range(len(values)))
    series = Series(read_only(values), labels, columns)

    if not all_finite(values) and (
        np.fmax.reduce(values, None) == math.inf or np.fmin.reduce(values, None) == -math.inf
    ):
        t = int(np.isinf(values).any(axis=1).argmax())
        zero = " A return of zero has no logarithm: subtract the mean return first."
        raise ValueError(
            f"{name} is infinite at {series.describe(t)}; correct it, or mark it missing with NaN."
            + zero * bool((values[t] == -math.inf).any())
        )
    return series

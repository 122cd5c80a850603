"""Continue a series' labels into the future, by the calendar that nearly all of them keep."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._checks import Notice, is_dated, warn

KEPT = 0.75  # the share of a calendar that holidays and gaps must leave
RECENT = pd.Timedelta(weeks=26)  # a market may have kept other days before that


def _next_months(dates: pd.DatetimeIndex, steps: int) -> Any:
    """Keep the usual day of the month, or its last day, or its first or last weekday."""
    months = dates.to_numpy().astype("M8[M]")
    gaps = np.diff(months).astype(int)
    if not gaps.min() or (gaps % gaps.min()).any() or np.median(gaps) > gaps.min():
        return None
    first = pd.DatetimeIndex(np.r_[months, months[-1] + gaps.min() * np.arange(1, steps + 1)])
    last, day = first + pd.offsets.MonthEnd(0), np.bincount(dates.day).argmax()
    usual = first + pd.to_timedelta(np.minimum(day, first.days_in_month) - 1, "D")
    rules = [usual, last, first + pd.offsets.BMonthBegin(0), first + pd.offsets.BMonthEnd(0)]
    best = max(rules, key=lambda rule: (rule[:-steps] == dates.normalize()).sum())
    return best[-steps:] + (dates[-1] - dates[-1].normalize())


def _day_of_month(dates: pd.DatetimeIndex) -> Any:
    return np.where(dates.is_month_end, 31, dates.day)


def _next_weeks(dates: pd.DatetimeIndex, steps: int, days: int) -> Any:
    """Keep the usual day of the week, though a holiday may have moved the last."""
    shift = (np.bincount(dates[-9:].day_of_week).argmax() - dates[-1].day_of_week + 3) % 7 - 3
    return dates[-1] + pd.to_timedelta(shift + days * np.arange(1, steps + 1), "D")


def _next_days(dates: pd.DatetimeIndex, steps: int) -> Any:
    """Keep the days of the week, and the times of day, at which there usually is a value."""
    dates = dates[dates > dates[-1] - RECENT]
    days = dates.normalize()
    counts = np.bincount(days.unique().day_of_week, minlength=7)
    if (days[-1] - days[0]).days < 14:  # too short to show any habit but free weekends
        counts = np.repeat([1, counts[5:].any()], [5, 2])
    # A daily close moves by an hour in UTC when the clocks change.
    times = (dates - days)[[-1] * len(days) if days.is_unique else slice(None)].value_counts()
    week = pd.offsets.CustomBusinessDay(weekmask=(2 * counts >= counts.max()).tolist())
    clock = np.sort(times.index[2 * times >= times.max()].to_numpy())
    span = np.is_busday(pd.date_range(days[0], days[-1]).to_numpy("M8[D]"), week.weekmask).sum()
    if len(dates) <= KEPT * (span - 2) * len(clock) or times.max() < 2:
        return None
    ahead = pd.date_range(days[-1], periods=steps // len(clock) + 2, freq=week).to_numpy()
    future = pd.DatetimeIndex((ahead[:, None] + clock).ravel())
    return future[future > dates[-1]][:steps]


def _next_by_habit(local: pd.DatetimeIndex, steps: int) -> Any:
    gaps = np.diff(local.to_numpy()) / np.timedelta64(1, "D")
    usual = float(np.median(gaps))
    if usual > 28:
        found = _next_months(local, steps)
    elif usual > 5 and len(days := np.unique(_day_of_month(local))) <= min(4, len(local) / 3):
        ahead = pd.date_range(local[-1], periods=31 * steps + 1)[1:]  # as the 1st and the 15th
        found = ahead[np.isin(_day_of_month(ahead), days)][:steps]
    elif (weeks := round(usual / 7)) and np.mean(abs(gaps - 7 * weeks) < 1) > 0.5:
        found = _next_weeks(local, steps, 7 * weeks)
    else:
        found = _next_days(local, steps)
    if found is None and usual and np.mean(gaps == usual) >= KEPT:
        found = local[-1] + pd.to_timedelta(usual * np.arange(1, steps + 1), "D").round("us")
    return found


def _next_dates(dates: pd.DatetimeIndex, steps: int) -> Any:
    # A few dates can mislead: 15 July, August and September are all 31 days apart.
    step = dates.freq or (len(dates) >= 8 and pd.DatetimeIndex(dates, freq="infer").freq)
    local = dates.tz_localize(None)
    if step and step.rule_code in ("h", "min", "s", "ms", "us", "ns"):  # whatever the clocks do
        return pd.date_range(dates[-1], periods=steps + 1, freq=step)[1:]
    if step:
        found = pd.date_range(local[-1], periods=steps + 1, freq=step)[1:]
    elif len(dates) < 3 or (found := _next_by_habit(local, steps)) is None:
        return None
    return found.tz_localize(dates.tz, np.ones(steps, bool), "shift_forward") if dates.tz else found


def future_labels(labels: pd.Index, steps: int) -> pd.Index:
    """Continue the labels. If they have no pattern, count the steps ahead."""
    if isinstance(labels, pd.PeriodIndex) and labels[0] + (len(labels) - 1) == labels[-1]:
        return pd.period_range(labels[-1] + 1, periods=steps, name=labels.name)
    if is_dated(labels):
        periods = isinstance(labels, pd.PeriodIndex)
        with suppress(ValueError, OverflowError):  # past the last date that pandas can hold
            dates = pd.DatetimeIndex(labels.to_timestamp() if periods else labels)  # type: ignore[attr-defined]
            if (found := _next_dates(dates, steps)) is not None:
                future: pd.Index = found.astype(labels.dtype) if periods else found
                return future.rename(labels.name)
        warn(
            "y's dates keep no calendar that we can continue, so the forecasts are labelled by the "
            "steps ahead. To date them, give y a frequency with y.asfreq.",
            Notice,
        )
    elif labels.dtype.kind in "iu" and not labels.hasnans:
        gaps = set(map(int, np.unique(np.diff(labels.to_numpy(dtype=int))))) or {1}
        if len(gaps) == 1 and (gap := gaps.pop()) > 0:
            last = int(labels[-1])
            return pd.RangeIndex(last + gap, last + gap * (steps + 1), gap, name=labels.name)
    return pd.RangeIndex(1, steps + 1, name="steps ahead")

"""A series as a model reads it: checked against the model, and with its lags beside it."""

import hashlib
import math
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hiddenstates._checks import Series, as_series, is_dated, warn
from hiddenstates._kernel import Array
from hiddenstates.models.parameters import declared_by
from hiddenstates.models.protocol import offered
from hiddenstates.models.simulation import Simulation


class Data(NamedTuple):
    """What a loop is told at each time, from position `first` on."""

    rows: Array  # the observation, and then each of its lags
    seen: Any  # whether there is an observation to weigh
    first: int = 0

    def part(self, times: slice) -> "Data":
        return Data(self.rows[times], self.seen[times], self.first + times.start)


def series_for(
    model: Any,
    y: Any,
    unknown: Collection[str] = (),
    defaults: Collection[str] = (),
    steps: int = 0,
) -> Series:
    """Check a series for a model, whose covariates must cover it and `steps` more times.

    It is to tell us about the `unknown` parameters, of which the `defaults` have their own priors.
    """
    if isinstance(y, Simulation):
        raise TypeError("y is a whole simulation; pass its observations, which are in .y.")
    series = as_series(y, offered(model, "observation_size"))
    require_covered(model, series.labels, steps)
    for doubt in doubts_about(model, series, unknown, defaults):
        warn(doubt)
    return series


def doubts_about(
    model: Any, series: Series, unknown: Collection[str] = (), defaults: Collection[str] = ()
) -> list[str]:
    """Ask the model about the series.

    A subclass that observes something else keeps its parent's doubts only for a series that the
    parent would have accepted. Within a day, the scale of a default prior is no guide to the units.
    """
    if defaults and isinstance(dates := series.labels, pd.DatetimeIndex):
        defaults = () if 2 * dates.normalize().nunique() < len(dates) else defaults
    if check := offered(model, "check_series"):
        return list(check(series.values, unknown, defaults) or ())
    with suppress(ValueError):
        if series.values.shape[1] == 1 and hasattr(model, "check_series"):
            return list(model.check_series(series.values, unknown, defaults) or ())
    return []


def first_seen(y: Array) -> tuple[int, float]:
    """Give the place and the value of the first number in y, or zeros if there is none."""
    if not math.isnan(first := y.item(0)):
        return 0, first
    return next(((i, value) for i, value in enumerate(y.flat) if not math.isnan(value)), (0, 0.0))


def dates_of(values: Any) -> pd.Index | None:
    """Give a covariate's dates, if it has any."""
    dated = isinstance(values, pd.Series | pd.DataFrame) and is_dated(values.index)
    return values.index if dated else None


def require_covered(model: Any, labels: Any, steps: int = 0, what: str = "y has") -> None:
    """Refuse covariates that do not line up with these times."""
    for name, values in model._covariates().items():
        T, dates = len(labels), dates_of(values)
        aligned = dates is not None and (not isinstance(labels, pd.Index) or is_dated(labels))
        if len(values) < T + steps or (len(values) > T + steps and not aligned):
            raise ValueError(
                f"{name} covers {len(values)} times, but {what} {T}"
                f"{f' and steps adds {steps}' * bool(steps)}; give it exactly {T + steps}."
            )
        if aligned and isinstance(labels, pd.Index) and not labels.equals(own := values.index[:T]):
            t = next((t for t in range(T) if own[t] != labels[t]), 0)
            raise ValueError(
                f"{name} and y have different dates, {own[t]!r} and {labels[t]!r} at position {t}; "
                f"give {name} the same index as y."
            )


def digest(model: Any, y: Any) -> str:
    """Give the mark by which a series, and a model's covariates at its times, are known again."""
    covariates = () if model is None else model._covariates().values()
    arrays = [np.asarray(values, float)[: len(y)] for values in (y, *covariates)]
    return hashlib.sha256(
        b"".join(np.nan_to_num(a, nan=np.inf).tobytes() for a in arrays)
    ).hexdigest()


def with_lags(model: Any, y: Array) -> Data:
    """Put each of a model's lags beside the observations."""
    columns, seen = [y], np.asarray(~np.isnan(y).all(axis=1))
    for lag in declared_by(model).lags.values():
        columns.append(np.full(y.shape, np.nan))
        columns[-1][lag.lag :] = y[: -lag.lag]
        if lag.skip:
            seen &= ~np.isnan(columns[-1]).any(axis=1)
    return Data(np.ascontiguousarray(np.hstack(columns)), seen)


def data_for(model: Any, series: Series) -> Data:
    """Lay out a whole series, and say if the model can use little of it."""
    data, observed = with_lags(model, series.values), (~np.isnan(series.values)).any(axis=1).sum()
    if observed >= 10 and data.seen.sum() < observed / 2:
        warn(
            f"Only {data.seen.sum()} of the {observed} values in y follow an observed value, and "
            "this model can use no others; use a coarser time step, at which there are fewer gaps."
        )
    return data

"""The figures that results draw of themselves. Matplotlib is loaded only when one is asked for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates._extras import advice
from hiddenstates._kernel import Array

PANELS = 8  # at most, in one figure


def panels(labels: list[str], *xlabels: str, sharex: Any = "col") -> tuple[Any, list[Any]]:
    """Start a figure with a row of panels for each of the first few labels."""
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(advice("matplotlib")) from None

    count = min(len(labels), PANELS)
    size = 6 + len(xlabels), 1.4 + 1.5 * count
    figure, axes = plt.subplots(
        count, len(xlabels), sharex=sharex, squeeze=False, figsize=size, layout="constrained"
    )
    for ax, label in zip(axes[:, 0], labels, strict=False):
        ax.set_ylabel(label, parse_math=False)
    for ax, label in zip(axes[-1], xlabels, strict=True):
        ax.set_xlabel(label)
    if len(labels) > count:
        figure.suptitle(f"The first {count} of {len(labels)}")
    return figure, figure.axes


def _times(index: pd.Index) -> pd.Index:
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.to_flat_index()


def lines(series: Mapping[str, Array], xlabel: str) -> Any:
    """Draw a panel for each array, with a line for each of its columns."""
    figure, axes = panels(list(series), xlabel)
    for ax, values in zip(axes, series.values(), strict=False):
        ax.plot(values, linewidth=0.8)
    return figure


def by_date(frame: pd.DataFrame) -> Any:
    """Draw a panel for each column."""
    figure, axes = panels(list(frame.columns), "time")
    for ax, name in zip(axes, frame, strict=False):
        ax.plot(_times(frame.index), frame[name], linewidth=1)
    return figure


def bands(frame: pd.DataFrame, name: str, coverage: float) -> Any:
    """Draw each mean of a result's frame in its interval. `name` labels a lone one."""
    names = list(frame.columns.unique(0)) if frame.columns.nlevels > 1 else []
    figure, axes = panels(names or [name], "time")
    times = _times(frame.index)
    parts: list[Any] = [frame[name] for name in names]
    for ax, part in zip(axes, parts or [frame], strict=False):
        ax.plot(times, part["mean"], marker="o" if len(times) < 20 else "", label="mean")
        interval = f"{100 * coverage:g}% interval"
        ax.fill_between(times, part["lower"], part["upper"], alpha=0.25, lw=0, label=interval)
    axes[0].legend()
    return figure


def residuals(series: Mapping[str, tuple[pd.Series, Array]]) -> Any:
    """Draw each series of residuals, its autocorrelations, and its normal quantile plot."""
    from scipy.special import ndtri

    figure, axes = panels(list(series), "time", "lag", "normal quantile")
    for i, (e, r) in enumerate(list(series.values())[:PANELS]):
        (course, correlogram, quantiles), e = axes[3 * i : 3 * i + 3], e.dropna()
        course.plot(_times(e.index), e, linewidth=0.8)
        course.tick_params(axis="x", labelrotation=45)
        correlogram.bar(np.arange(len(r)) + 1, r, width=0.5)
        correlogram.axhspan(-2 / len(e) ** 0.5, 2 / len(e) ** 0.5, color="grey", alpha=0.2, lw=0)
        correlogram.set_ylabel("autocorrelation")
        correlogram.locator_params(axis="x", integer=True)
        quantiles.plot(ndtri((np.arange(len(e)) + 0.5) / len(e)), np.sort(e), ".")
        quantiles.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        quantiles.set_ylabel("sorted residual")
    return figure


def estimates(values: Mapping[str, float], errors: Mapping[str, float]) -> Any:
    """Draw each estimate with two standard errors on either side."""
    figure, axes = panels(list(values), "estimate ± 2 standard errors", sharex=False)
    figure.set_figheight(0.8 + 0.9 * len(axes))
    for ax, (name, value) in zip(axes, values.items(), strict=False):
        ax.errorbar(value, 0, xerr=np.nan_to_num(2 * errors.get(name, 0)), fmt="o")
        ax.set_yticks([])
        ax.yaxis.label.set(rotation=0, ha="right", va="center")
    return figure

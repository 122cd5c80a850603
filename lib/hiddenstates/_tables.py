"""What results share when they show themselves: a table of bands by date, and counts."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from hiddenstates._checks import as_number
from hiddenstates._kernel import Array


def tail_of(coverage: float) -> float:
    """Return the probability in each tail of a central interval."""
    if not 0 < as_number("coverage", coverage) < 1:
        raise ValueError(f"coverage is {coverage}; give a number between 0 and 1, as in 0.9.")
    return (1 - float(coverage)) / 2


def band_frame(parts: Sequence[Array], index: pd.Index, names: Sequence[str]) -> pd.DataFrame:
    """Tabulate a mean, sd, lower and upper, under each of `names` if they are vectors."""
    table = np.stack(parts, axis=-1).reshape(len(index), -1)
    columns = pd.Index(["mean", "sd", "lower", "upper"])
    if parts[0].ndim > 1:
        columns = pd.MultiIndex.from_product([list(names), columns])
    return pd.DataFrame(table, index=index, columns=columns)


def plural(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def with_article(name: str) -> str:
    """Write "a" or "an" before a name."""
    return f"{'an' if name[0] in 'AEIO' else 'a'} {name}"


def drop_scalar_axes(values: Array) -> Array:
    """Turn shape (T, 1) or (T, 1, 1) into (T,), and leave any other shape alone."""
    return values.reshape(len(values)) if values.shape[1] == 1 else values


def distinct(names: Iterable[str]) -> list[str]:
    """Make names distinct: a second ``a`` becomes ``a_2``."""
    result: dict[str, None] = {}
    for name in names:
        candidate, count = name, 1
        while candidate in result:
            count += 1
            candidate = f"{name}_{count}"
        result[candidate] = None
    return list(result)

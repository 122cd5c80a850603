"""Where a linear model puts its parameters, found by moving them.

A variance that stands alone in V or W, or a coefficient in one row of F or G, has an update in
closed form. No model need say so.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from hiddenstates._kernel import Array
from hiddenstates.models.linear import dlm_of
from hiddenstates.models.linear_pieces import matrices_of

NOISE = {"F": "V", "G": "W", "V": "V", "W": "W"}  # of the equation that each matrix is in


class Place(NamedTuple):
    """Rows of a matrix that are linear in some parameters, and have independent noises."""

    matrix: str
    size: int  # of the parameters
    rows: Any  # one for each parameter, or any number for a lone variance
    slopes: Array  # (times, rows, columns): the derivative of each row


def arrays_of(model: Any) -> dict[str, Array]:
    """Give everything that the likelihood depends on."""
    dlm = dlm_of(model)
    return matrices_of(dlm) | {"flat": dlm._system.C0_root.diagonal()[dlm._system.diffuse]}


def moved(before: dict[str, Array], after: dict[str, Array]) -> list[str]:
    """Name the arrays that differ."""
    return [key for key in before if not np.allclose(before[key], after[key], rtol=1e-9, atol=0)]


def place_of(model: Any, names: Sequence[str], free: Collection[str] = ()) -> Place | None:
    """Find the place of some parameters, if they have one whatever the other unknowns are."""
    nudged = {
        name: 0.99 * item.value or 0.001  # a coefficient of zero or one could hide a product
        for name, item in model._parameters().items()
        if not item.on_edge and (name in free or not item.constant)
    }
    shares = np.linspace(0.3, 0.5, len(names) + 1)
    try:
        found = _probe(model, names, shares[1:])
        again = found and _probe(model._with(nudged), names, shares[-2::-1])
    except ValueError:
        return None
    if not found or not again or found.matrix != again.matrix:
        return None
    same = np.array_equal(found.rows, again.rows)
    return found if same and np.allclose(found.slopes, again.slopes, 1e-7, 0) else None


def _probe(model: Any, names: Sequence[str], shares: Array) -> Place | None:
    """Take a share off each parameter, and see what changes."""
    parameters = model._parameters()
    old = np.array([parameters[name].value for name in names])
    new = old - shares * np.where(old, old, 0.01)
    changed = model._with(dict(zip(names, new.tolist(), strict=True)))
    before, after = arrays_of(model), arrays_of(changed)
    if len(keys := moved(before, after)) != 1 or (key := keys[0]) not in NOISE:
        return None
    rows = np.flatnonzero(~np.isclose(before[key], after[key], rtol=1e-9, atol=0).all(axis=(0, 2)))
    variance, noise = key == NOISE[key], before[NOISE[key]]
    if len(rows) != len(names) and not (variance and len(names) == 1):
        return None
    own = noise[:, rows, rows]
    if not own.all() or np.count_nonzero(noise[:, rows]) > own.size:
        return None
    alone = new[:, None] * np.eye(noise.shape[1])[rows]
    if variance and not np.allclose(after[key][:, rows], alone, 1e-9, 0):
        return None
    return Place(key, len(names), rows, (after[key] - before[key])[:, rows] / (new - old)[:, None])

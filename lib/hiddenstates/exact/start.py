"""What the start did to a result: left a state unknown, or pulled an estimate (chapter 22)."""

from typing import Any

import numpy as np

from hiddenstates._checks import Series, listed, warn
from hiddenstates.exact import square_root
from hiddenstates.exact.collapse import collapsed
from hiddenstates.models.linear import WIDE, dlm_of, level_of
from hiddenstates.models.series import doubts_about, first_seen

NOTICED = 0.1  # a pull on the mean, in standard deviations, or on the variance, as a share of it


def not_identified(model: Any, states: Any) -> str:
    """Say that y does not fix the marked states."""
    return (
        f"The model is not identified: y does not determine {_named(model, states)}. Leave out a "
        "part that repeats another (a constant beside a level, say) or that y never shows, or "
        "give it a C0 that says what you know."
    )


def _named(model: Any, states: Any) -> str:
    return listed(np.array(dlm_of(model).state_names)[states].tolist())


def doubt_default_start(model: Any, series: Series) -> None:
    """Warn if the default C0 has moved an estimate from where a diffuse start would put it."""
    if level := level_of(model):
        (V, W, m0, C0), (t, first) = level, first_seen(series.values)
        sd = (V + W * (t + 1)) ** 0.5  # of the start, given the first observation alone
        if m0 or C0 != WIDE or sd * (abs(first) + 3 * sd) < NOTICED / 2 * C0:
            return
    if not (default := dlm_of(model)._default_start()).any():
        return
    # More data only weaken the prior, so it is enough if the first few leave it no say.
    brief = 2 * len(default) + 10
    if _pull(model, series.values[:brief], default, NOTICED / 3) or brief >= len(series.values):
        doubt = _pull(model, series.values, default, NOTICED)
        warn(doubt if doubt and not doubts_about(model, series) else "")


def _pull(model: Any, y: Any, default: Any, limit: float) -> str:
    """Compare the posterior of the state at time 0 with its prior, direction by direction."""
    dlm = dlm_of(model)
    system, values, _ = collapsed(dlm._system, y)
    if (run := square_root.forward(system, values, "links")).failed >= 0:
        return ""
    (z, L), root = square_root.backward(run.kept), system.C0_root[default] / WIDE**0.5
    if not np.isfinite(L).all():
        return ""
    shares, directions = np.linalg.eigh(root @ L.T @ L @ root.T)  # the prior's, in each estimate
    matter = np.abs(system.G[0][:, default] @ directions).max(axis=0) > 1e-9
    unseen = shares > 1 - 1e-9
    pulls = np.abs(directions.T @ root @ z) * np.sqrt(
        np.abs(shares / np.where(unseen, 1, 1 - shares))
    )

    def states(which: Any) -> Any:
        marks = default.copy()
        marks[default] = (np.abs(directions[:, which & matter]) > 0.01).any(axis=1)
        return marks

    enough = limit < NOTICED or np.count_nonzero(y == y) > 2 * len(default)
    if enough and states(unseen).any():
        return not_identified(model, states(unseen))
    if not (pulled := states(~unseen & (np.maximum(pulls, shares) > limit))).any():
        return ""
    return (
        f"On this scale the default prior, C0 = 1e7, is not vague: it has pulled "
        f"{_named(model, pulled)} towards zero. Give each part of the model C0=np.inf, the exact "
        "diffuse start, or rescale y (and any small X)."
    )

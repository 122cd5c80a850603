"""Check what a user asks of a particle method, before any of it is run."""

from typing import Any

import numpy as np

from hiddenstates._checks import Series, as_count, as_number, as_series
from hiddenstates.exact.kalman import checked_series
from hiddenstates.models.compiled import is_ours
from hiddenstates.models.general import Model, Pieces
from hiddenstates.models.linear import LinearModel
from hiddenstates.models.mixture import SVMixture, as_log_squares
from hiddenstates.models.simulation import refuse_simulation
from hiddenstates.models.switching import SwitchingSV
from hiddenstates.models.vector import VectorDLM, as_pieces
from hiddenstates.models.volatility import SV, as_returns
from hiddenstates.smc.loop import Settings
from hiddenstates.smc.resampling import as_scheme


def as_switch(name: str, value: Any) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} is {value!r}; give True or False.")
    return bool(value)


def read_settings(
    model: Any, guided: Any, look_ahead: Any, resampling: Any, threshold: Any
) -> Settings:
    """Check the options that choose a filter."""
    if not 0 <= as_number("threshold", threshold) <= 1:
        raise ValueError(
            f"threshold is {threshold}; give a share of the particles, from 0 (never resample) "
            "to 1 (always)."
        )
    switches = as_switch("guided", guided), as_switch("look_ahead", look_ahead)
    lagged = hasattr(model, "log_observation_from")
    return Settings(*switches, as_scheme("resampling", resampling), float(threshold), lagged)


def as_particles(particles: Any) -> int:
    """Return the size of a cloud."""
    return as_count("particles", particles, minimum=2)


def needs(settings: Settings) -> list[str]:
    """Name the pieces that the loop will call."""
    guided = ["log_transition", "draw_proposal", "log_proposal"] * settings.guided
    fit = "log_observation_from" if settings.lagged else "log_observation"
    return ["draw_transition", fit, *guided, *["log_lookahead"] * settings.look_ahead]


def require_model(model: Any) -> None:
    """Refuse anything that is not a model."""
    if isinstance(model, type) or not isinstance(model, Model | LinearModel):
        raise TypeError(
            f"model is of type {type(model).__name__}; pass a model first, with its brackets, "
            "such as hs.SV(mu=0, phi=0.9, sigma=0.2) or your own hs.Model."
        )


def read_model(model: Any, method: str, settings: Settings) -> Pieces:
    """Check that a model has the pieces for this filter."""
    require_model(model)
    general = as_pieces(model) if isinstance(model, LinearModel) else model
    if isinstance(general, VectorDLM) and (settings.guided or settings.look_ahead):
        raise ValueError(
            "guided and look_ahead need a linear model with one state, one observation and no "
            "zero variance; leave them False for this one."
        )
    return Pieces(general, method, ["draw_initial", *needs(settings)])


def width_of(model: Model | LinearModel) -> int | None:
    """Say how many values the model observes at a time, if that is known."""
    if isinstance(model, LinearModel):
        return int(model.to_dlm().F.shape[-2])
    return 1 if is_ours(type(model)) or isinstance(model, SwitchingSV) else None


def series_for(model: Any, y: Any) -> Series:
    """Check a whole series against its model."""
    require_model(model)
    if isinstance(model, LinearModel):
        return checked_series(model, y)
    if type(model) is SVMixture:
        return as_log_squares(y)
    refuse_simulation(y)
    return as_returns(y, estimating=False) if type(model) is SV else as_series(y, width_of(model))

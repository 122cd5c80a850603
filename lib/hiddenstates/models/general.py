"""A state-space model of any kind, written once as functions of a cloud of states (chapter 7)."""

import dataclasses
import inspect
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hiddenstates._checks import Seed, as_count, as_rng, require_memory
from hiddenstates._kernel import Array
from hiddenstates.models.simulation import Simulation

SIGNATURES = {
    "draw_initial": "(self, size, rng)",
    "draw_transition": "(self, t, x, rng)",
    "draw_observation": "(self, t, x, rng)",
    "log_initial": "(self, x)",
    "log_transition": "(self, t, x, x_new)",
    "log_observation": "(self, t, x, y)",
    "draw_proposal": "(self, t, x, y, rng)",
    "log_proposal": "(self, t, x, x_new, y)",
    "log_lookahead": "(self, t, x, y)",
    "log_observation_from": "(self, t, x, x_new, y)",
    "draw_parameters": "(self, x, y, prior, rng)",
}


class Model:
    """The base of a model of your own (chapter 7).

    Subclass it as a frozen dataclass whose fields are the parameters, and write the pieces that
    you need. A method that needs a piece you have not written says which.

    ==================================== ===================================================
    Piece                                Returns, with one entry for each state of the cloud
    ==================================== ===================================================
    ``draw_initial(size, rng)``          a draw of the state at time 0
    ``draw_transition(t, x, rng)``       a draw of the state that follows ``x``
    ``log_observation(t, x, y)``         the log density of the observation ``y``
    ``draw_observation(t, x, rng)``      a draw of the observation
    ``log_initial(x)``                   the log density of the state at time 0
    ``log_transition(t, x, x_new)``      the log density of going from ``x`` to ``x_new``
    ``draw_proposal(t, x, y, rng)``      a draw of the next state that takes ``y`` into account
    ``log_proposal(t, x, x_new, y)``     the log density of that draw
    ``log_lookahead(t, x, y)``           a guess at the log density of ``y``, a step after ``x``
    ==================================== ===================================================

    A cloud ``x`` has shape (size,), or (size, n) if the state is a vector. ``t`` is the position
    in the series of the new state or the observation, so it starts at 0. ``y`` is one number, or
    one row of a series with several columns. It is never wholly missing, because the methods
    skip those times, but some entries of a row may be NaN. States are stored as floats, so index
    by a discrete one with ``x.astype(np.int64)``. Log densities include their constants, and are
    ``-inf`` where a value is impossible. Take every random number from ``rng``.

    The last three pieces are only for the particle filters of chapter 13. A class attribute
    ``state_names`` labels the entries of a vector state in results' frames.

    Two more are for special cases. If the observation depends on the previous state too, write
    ``log_observation_from(t, x, x_new, y)`` in place of ``log_observation``; only the particle
    methods use it. `particle_gibbs` explains ``draw_parameters``.

    `sample_nonlinear` and the particle methods compile the pieces if they use only the fields of
    ``self``, arithmetic, NumPy, and plain functions of the same kind. Otherwise they run as they
    stand, more slowly. A draw compiles only if its generator is given single numbers and a size,
    so write ``x + sd * rng.standard_normal(len(x))`` in place of ``rng.normal(x, sd)``.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Counts(hs.Model):
    ...     phi: float
    ...     def draw_initial(self, size, rng):
    ...         return np.zeros(size)
    ...     def draw_transition(self, t, x, rng):
    ...         return self.phi * x + rng.normal(size=len(x))
    ...     def draw_observation(self, t, x, rng):
    ...         return rng.poisson(np.exp(x))
    >>> Counts(phi=0.5).simulate(100, rng=1)
    Simulation(y: (100,), states: (100,))
    """

    def __init__(self, *arguments: Any, **parameters: Any) -> None:
        if arguments or parameters:
            raise TypeError(
                f"{type(self).__name__} takes no parameters as it stands; put "
                "@dataclass(frozen=True) above the class, and list them as in `phi: float`."
            )

    def _default_prior(self) -> dict[str, Any]:
        """Give SciPy's distributions for the parameters that are unknown unless a user says not."""
        return {}

    def _rows(self, y: Array) -> Array:
        """Give what the pieces are told at each time. A row may draw on the one before it."""
        return y

    def simulate(self, T: int, *, rng: Seed = None) -> Simulation:
        """Draw states and observations from the model.

        Parameters
        ----------
        T : int
            The length of the series.
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        Simulation
        """
        T, generator = as_count("T", T), as_rng(rng)
        require_memory(40 * T, f"T={T} times", "simulate a shorter series")
        pieces = Pieces(self, "simulate", ["draw_initial", "draw_transition", "draw_observation"])
        x, states, y = pieces.draw_initial(1, generator), [], []
        for t in range(T):
            x = pieces.draw_transition(t, x, generator)
            states.append(x[0])
            y.append(pieces.draw_observation(t, x, generator)[0])
        return Simulation(np.array(y), np.array(states))


class Pieces:
    """A model's functions, called so that a faulty result is blamed on the one that gave it."""

    def __init__(self, model: Model, method: str, needs: Sequence[str]) -> None:
        self.model, self.method, self.name = model, method, type(model).__name__
        self.require(needs)
        for field, value in fields_of(model).items():
            if isinstance(value, float) and math.isnan(value):
                raise ValueError(f"model has {field}=nan; give it a number.")

    def require(self, needs: Sequence[str]) -> None:
        """Name the pieces that the method needs and the model lacks."""
        absent = [name for name in needs if not callable(getattr(self.model, name, None))]
        if absent:
            wanted = " and ".join(name + SIGNATURES[name] for name in absent)
            raise TypeError(f"{self.method} needs more of model: add {wanted} to {self.name}.")
        for name in needs:
            piece, arguments = getattr(self.model, name), SIGNATURES[name].split(",")[1:]
            if inspect.ismethod(piece) and str(piece.__module__).startswith("hiddenstates."):
                continue  # ours are right, and reading a signature is slow
            try:
                inspect.signature(piece).bind(*arguments)
            except TypeError:
                raise TypeError(
                    f"{self.name}.{name} has the wrong arguments; write {name}{SIGNATURES[name]}."
                ) from None

    def _call(self, piece: str, t: int | None, *arguments: Any) -> Array:
        given = [item.copy() if isinstance(item, np.ndarray) else item for item in arguments]
        with np.errstate(all="ignore"):  # a NaN gets our message, and log(0) is as it should be
            try:
                result = getattr(self.model, piece)(*([] if t is None else [t]), *given)
                values = np.asarray(result)
            except Exception as error:
                shapes = " and ".join(str(np.shape(item)) for item in given)
                error.add_note(f"{self.name}.{piece} was tried with shapes {shapes}{_when(t)}.")
                if isinstance(error, IndexError):
                    error.add_note("States are floats; to index by one, use x.astype(np.int64).")
                raise
        if values.dtype.kind not in "fiub":
            raise TypeError(
                f"{self.name}.{piece} returned {type(result).__name__}; return an array of numbers."
            )
        if np.ma.is_masked(result) or (values.dtype == bool and piece.startswith("log_")):
            raise TypeError(
                f"{self.name}.{piece} returned masked entries, or True and False; return plain "
                "numbers, with -np.inf as the log density of what is impossible."
            )
        return values.astype(float, copy=False)

    def _require_shape(self, piece: str, values: Array, shape: tuple[int, ...]) -> None:
        if values.shape != shape:
            raise ValueError(
                f"{self.name}.{piece} returned shape {values.shape}; return shape {shape}, with "
                "one entry for each state of the cloud."
            )

    def _draw(self, piece: str, t: int | None, size: int, *arguments: Any) -> Array:
        values = self._call(piece, t, *arguments)
        transposed = values.ndim == 2 and len(values) != size == values.shape[1]
        self._require_shape(piece, values, (size, *values.shape[not transposed :][:1]))
        if not np.isfinite(values).all():
            raise ValueError(
                f"{self.name}.{piece} returned NaN or infinity{_when(t)}; check its formula, "
                "and that the parameters do not make the states explode."
            )
        return values

    def _density(self, piece: str, t: int | None, *arguments: Any) -> Array:
        values = self._call(piece, t, *arguments)
        self._require_shape(piece, values, (len(arguments[0]),))
        if not values.max() < math.inf:
            i = int(np.argmin(values < math.inf))
            at = f"x={arguments[0][i]}"
            if piece in ("log_transition", "log_proposal", "log_observation_from"):
                at += f", x_new={arguments[1][i]}"
            if np.isnan(arguments[-1]).any():
                raise ValueError(
                    f"{self.name}.{piece} returned NaN{_when(t)}, where part of y is missing; "
                    "add up the log densities of only the entries that are not NaN."
                )
            raise ValueError(
                f"{self.name}.{piece} returned {values[i]}{_when(t)} for {at}; check its "
                f"formula, and return -np.inf for a value that is impossible.{self._hint()}"
            )
        return values

    def _hint(self) -> str:
        on_grid = self.method.startswith("grid")
        return " On a grid, bounds= keeps a confined state where it belongs." if on_grid else ""

    def draw_initial(self, size: int, rng: np.random.Generator) -> Array:
        return self._draw("draw_initial", None, size, size, rng)

    def draw_transition(self, t: int, x: Array, rng: np.random.Generator) -> Array:
        values = self._draw("draw_transition", t, len(x), x, rng)
        self._require_shape("draw_transition", values, x.shape)
        return values

    def draw_observation(self, t: int, x: Array, rng: np.random.Generator) -> Array:
        return self._draw("draw_observation", t, len(x), x, rng)

    def log_initial(self, x: Array) -> Array:
        return self._density("log_initial", None, x)

    def log_transition(self, t: int, x: Array, x_new: Array) -> Array:
        return self._density("log_transition", t, x, x_new)

    def log_observation(self, t: int, x: Array, y: Array) -> Array:
        """Take one row of a checked series. A missing row has log density zero."""
        if np.isnan(y).all():
            return np.zeros(len(x))
        return self._density("log_observation", t, x, _told(y))

    def draw_proposal(self, t: int, x: Array, y: Array, rng: np.random.Generator) -> Array:
        values = self._draw("draw_proposal", t, len(x), x, _told(y), rng)
        self._require_shape("draw_proposal", values, x.shape)
        return values

    def log_proposal(self, t: int, x: Array, x_new: Array, y: Array) -> Array:
        values = self._density("log_proposal", t, x, x_new, _told(y))
        if values.min() == -math.inf:
            raise ValueError(
                f"{self.name}.log_proposal returned -inf{_when(t)} for a state that draw_proposal "
                "drew; make the two describe the same distribution."
            )
        return values

    def log_observation_from(self, t: int, x: Array, x_new: Array, y: Array) -> Array:
        return self._density("log_observation_from", t, x, x_new, _told(y))

    def log_lookahead(self, t: int, x: Array, y: Array) -> Array:
        return self._density("log_lookahead", t, x, _told(y))


def _told(y: Array) -> Any:
    return float(y[0]) if len(y) == 1 else y


def _when(t: int | None) -> str:
    return "" if t is None else f" at t={t}"


def with_lag(y: Array) -> Array:
    """Pair each observation with the one before it. A pair is missing if either is."""
    rows = np.c_[y, np.r_[np.nan, y[:-1, 0]]]
    rows[np.isnan(rows).any(axis=1)] = np.nan
    observed, usable = int((~np.isnan(y)).sum()), int((~np.isnan(rows[:, 0])).sum())
    if observed >= 10 and usable < observed / 2:
        warnings.warn(
            f"Only {usable} of the {observed} values in y follow an observed value, and this model "
            "can use no others; use a coarser time step, at which there are fewer gaps.",
            RuntimeWarning,
            stacklevel=4,
        )
    return np.asarray(rows)


def fields_of(model: Model) -> dict[str, Any]:
    """Give a model's parameters by name."""
    if dataclasses.is_dataclass(model):
        return {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    return dict(vars(model))

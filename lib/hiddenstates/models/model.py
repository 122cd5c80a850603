"""The base of every model (chapter 7)."""

import dataclasses
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np

from hiddenstates._checks import Seed, as_count, as_rng, require_memory
from hiddenstates._tables import drop_scalar_axes
from hiddenstates.models import parameters, simulation
from hiddenstates.models.parameters import Parameter, declared_by
from hiddenstates.models.pieces import Pieces
from hiddenstates.models.protocol import offered, requirement_of
from hiddenstates.models.series import require_covered
from hiddenstates.models.simulation import Simulation


class Model:
    """The base of a model of your own (chapter 7).

    Subclass it as a frozen dataclass. Declare its fields with `parameter`, `covariate` and
    `lagged`, and write the pieces that you need. A method that needs a piece you have not written
    says which, and `check_model` tests those that you have.

    ==================================== ===================================================
    Piece                                Returns, with one entry for each state of the cloud
    ==================================== ===================================================
    ``draw_initial(size, rng)``          a draw of the state at time 0
    ``log_initial(x)``                   the log density of that state
    ``draw_transition(t, x, rng)``       a draw of the state that follows ``x``
    ``log_transition(t, x, x_new)``      the log density of going from ``x`` to ``x_new``
    ``draw_observation(t, x, rng)``      a draw of the observation
    ``log_observation(t, x, y)``         the log density of the observation ``y``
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

    The last three pieces are only for the particle filters of chapter 13. If the observation
    depends on the previous state too, write ``draw_observation_from(t, x, x_new, rng)`` and
    ``log_observation_from(t, x, x_new, y)``. A class attribute ``state_names`` labels the entries
    of a vector state in results' frames.

    A model may also offer shortcuts, and checks of its own. The usual ones are:

    ====================================== =================================================
    Shortcut                               Gives
    ====================================== =================================================
    ``to_dlm()``                           its matrices: see `LinearModel`
    ``state_values()``                     a list of all its states, if they are finitely many
    ``transition_moments(t, x)``           means and a covariance: see `NonlinearGaussian`
    ``linear_part(t, x)``                  matrices: see `rao_blackwellised_filter`
    ``state_grid()``                       the two ends and the spacing of a grid to try first
    ``draw_parameters(x, y, prior, rng)``  conjugate draws: see `particle_gibbs`
    ``starting_values(y, unknown)``        a list of dictionaries, from which a fit may start
    ``check_series(y, unknown, defaults)`` a list of doubts about y, which become warnings
    ``observation_size``                   the number of values at each time, as an attribute
    ====================================== =================================================

    In these, ``unknown`` names the parameters that are being estimated, and ``defaults`` those
    that have their declared priors, or none if y has several values a day. ``check_series`` gets y
    with shape (T, observations), and may raise a ValueError.

    **A draw and its density come as a pair.** A subclass that overrides one loses the other, and
    its parent's shortcuts. If the inherited one still matches, say so by naming it in the class,
    as in ``log_transition = hs.SV.log_transition``.

    The particle methods and `sample_nonlinear` compile the pieces if they use only the fields of
    ``self``, arithmetic, NumPy, and plain functions of the same kind, and if they then give
    NumPy's results at every time of the series. Otherwise they run as they stand, more slowly,
    and a notice says why. A draw compiles only if its generator is given single numbers and a
    size, so write ``x + sd * rng.standard_normal(len(x))`` in place of ``rng.normal(x, sd)``. A
    class attribute ``compiles = False`` asks for NumPy.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Counts(hs.Model):
    ...     phi: float = hs.parameter(low=-1, high=1)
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

    def __post_init__(self) -> None:
        self._set(**parameters.checked_fields(self))

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    # Methods learn of a model's numbers, covariates and pieces through the next four. They follow
    # from the declarations, and only a model made of matrices or of other models needs its own.

    def _parameters(self) -> dict[str, Parameter]:
        declared, found = declared_by(self), dict[str, Parameter]()
        for name in getattr(self, "__dataclass_fields__", ()):
            if (item := declared.parameters.get(name)) and getattr(self, name) is not None:
                found |= parameters.parameters_in(name, item, getattr(self, name))
            elif name in declared.others and isinstance(value := getattr(self, name), Real):
                real = isinstance(value, float) or parameters.is_float_field(self, name)
                found[name] = Parameter(float(value), constant=not (real and declared.others[name]))
        return found

    def _with(self, values: Mapping[str, float]) -> Self:
        return dataclasses.replace(self, **parameters.with_entries(self, dict(values)))  # type: ignore[type-var]

    def _covariates(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in declared_by(self).covariates}

    def _with_pieces(self, needs: Sequence[str]) -> "Model":
        return self

    def simulate(self, T: int, *, rng: Seed = None) -> Simulation:
        """Draw states and observations from the model.

        Parameters
        ----------
        T : int
            The length of the series.
        rng : int or numpy.random.Generator, optional
            The seed. The state at time 0 is drawn too.

        Returns
        -------
        Simulation
        """
        T, generator, pieces = as_count("T", T), as_rng(rng), _pieces(self, "simulate")
        require_memory(40 * T, f"T={T} times", "simulate a shorter series")
        require_covered(self, range(T), what="T is")
        start = pieces.draw_initial(1, generator)
        past = np.empty((0, offered(self, "observation_size") or 1))
        x, y = simulation.go_on(pieces, start, past, T, generator)
        return Simulation(drop_scalar_axes(y[0]), x[0] if pieces.vector else x[0, :, 0])


@requirement_of("simulating", "simulate")
def _pieces(model: Model, method: str) -> Pieces:
    return Pieces(model, method, simulation.NEEDS)


def require_model(model: Any) -> None:
    """Refuse anything that is not a model."""
    if not isinstance(model, Model):
        kind = f"the class {model.__name__}" if isinstance(model, type) else ""
        raise TypeError(
            f"model is {kind or f'of type {type(model).__name__}'}; pass a model first, with its "
            "brackets, such as hs.LocalLevel(obs_var=1, level_var=1), your own hs.Model or a fit's "
            ".model, and the series second."
        )

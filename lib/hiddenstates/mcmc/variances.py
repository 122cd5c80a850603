"""Which parts of V and W are unknown, with the prior and the conjugate update of each."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from hiddenstates._checks import as_names
from hiddenstates._kernel import Array
from hiddenstates.models import priors
from hiddenstates.models.linear import DLM, dlm_of
from hiddenstates.models.matrices import is_singular, split_covariance
from hiddenstates.models.model import Model
from hiddenstates.models.places import place_of
from hiddenstates.models.unknowns import Priors, parameters_of, priors_for


@dataclass(frozen=True, eq=False)
class Block:
    """An unknown covariance matrix with the inverse Wishart prior IW(df, scale).

    A single variance is the 1 by 1 case, where IW(df, scale) is IG(df/2, scale/2). Each row of
    `places` lists entries of the noise whose covariance this is: one variance may serve several.
    """

    matrix: str
    places: Any
    names: tuple[str, ...]  # its variances, then its correlations
    start: Array
    df: float
    scale: Array
    default: bool

    def put(self, cov: Array, matrices: Array) -> None:
        """Write a value, or its root, into V or W, or their roots, at every time."""
        matrices[:, self.places[:, :, None], self.places[:, None, :]] = cov

    def draw(self, noise: Array, rng: np.random.Generator) -> Array:
        """Draw a root of the matrix given the disturbances, of which whole rows may be NaN."""
        rows = noise[:, self.places].reshape(-1, len(self.scale))
        rows = rows[~np.isnan(rows[:, 0])]
        df, scale = self.df + len(rows), self.scale + rows.T @ rows
        if len(scale) == 1:
            return np.sqrt(scale / rng.chisquare(df))
        # Bartlett's triangle A has A A' ~ Wishart(df, I), so the answer is L (A A')⁻¹ L'.
        A = np.tril(rng.standard_normal(scale.shape), -1)
        np.fill_diagonal(A, np.sqrt(rng.chisquare(df - np.arange(len(scale)))))
        root: Array = np.linalg.solve(A, np.linalg.cholesky(scale).T).T
        return root

    def report(self, root: Array) -> list[float]:
        """List the values that `names` refers to."""
        if len(root) == 1:
            return [root.item() ** 2]
        sd, correlation = split_covariance(root @ root.T)
        return [*sd**2, *correlation[np.triu_indices(len(root), 1)]]

    # The joint scheme walks on the log of each diagonal entry of the Cholesky factor, and on the
    # other entries divided by their row's. For one variance, that is half its logarithm.

    def coordinates(self, root: Array) -> Array:
        L = np.linalg.cholesky(root @ root.T)
        ratios = L / L.diagonal()[:, None]
        return np.append(np.log(L.diagonal()), ratios[np.tril_indices(len(L), -1)])

    def root_at(self, z: Array) -> Array:
        size = len(self.scale)
        ratios = np.eye(size)
        if size > 1:
            ratios[np.tril_indices(size, -1)] = z[size:]
        root: Array = np.exp(z[:size, None]) * ratios
        return root

    def log_prior(self, z: Array) -> float:
        """Return the log prior density of the coordinates, Jacobian included, up to a constant."""
        inverse = np.linalg.inv(self.root_at(z))
        trace = ((inverse @ self.scale) * inverse).sum()
        return float(-self.df * z[: len(inverse)].sum() - trace / 2)

    def describe(self) -> str:
        if len(self.scale) == 1:
            return f"{self.names[0]} ~ IG({self.df / 2:g}, {self.scale.item() / 2:g})"
        return f"{self.matrix} ~ IW({self.df:g}, {self.scale.tolist()})"


def split_unknowns(model: Model, prior: Any, fixed: Iterable[str]) -> tuple[list[Block], Priors]:
    """Give the variances that have conjugate updates, and all the other unknowns."""
    parameters, dlm = parameters_of(model), dlm_of(model)
    held = as_names("fixed", fixed, parameters) + [k for k, p in parameters.items() if p.on_edge]
    free = [name for name in parameters if name not in held]
    of_matrix = {m: [k for k in free if k[:2] in (f"{m}[", f"{m}_")] for m in "VW" * (dlm is model)}
    squares = [f"{name}2" for name in free if name == "sigma" or parameters[name].squared]
    given = priors.as_priors(prior, [*free, *squares, *(m for m in of_matrix if of_matrix[m])])

    blocks = []
    for matrix, names in of_matrix.items():
        if names and (matrix in given or any(parameters[name].group for name in names)):
            named = (k for k in [*held, *given] if k[:2] in (f"{matrix}[", f"{matrix}_"))
            if clash := [name for name in named if not parameters[name].on_edge]:
                raise ValueError(
                    f"{matrix} has correlations, so it is drawn whole, but fixed or prior names "
                    f"{clash[0]}; fix all of it, or give prior={{{matrix!r}: invwishart(...)}}."
                )
            blocks.append(_whole(dlm, matrix, given.pop(matrix, None)))
            held += names
    laws = priors_for(model, given, held)
    for name, (key, law, default) in list(laws.items()):
        guessed = default and parameters[name].prior is priors.around_guess
        if key == name and (block := _single(model, name, law, guessed)):
            blocks.append(block)
            del laws[name]
    if not blocks and not laws:
        raise ValueError(
            "model has no variance to sample, and no other parameter with a prior; start a "
            "variance above zero and leave it out of fixed, or give prior=. To draw the states "
            "alone, use hs.ffbs."
        )
    return sorted(blocks, key=lambda block: block.matrix), Priors(model, laws)


def _whole(dlm: DLM, matrix: str, law: Any) -> Block:
    alive = np.flatnonzero(getattr(dlm, matrix).diagonal())
    start, size = getattr(dlm, matrix)[np.ix_(alive, alive)], len(alive)
    if is_singular(start):
        raise ValueError(f"model's {matrix} is singular; start it from a matrix that is not.")
    # Each variance of the default then has the default prior of a single variance.
    df, scale = priors.WEIGHT + size - 1.0, priors.WEIGHT * start
    if law is not None:
        df, scale = priors.inverse_wishart(matrix, law, size)
    names = [f"{matrix}[{i},{i}]" for i in alive]
    names += [f"{matrix}_corr[{i},{j}]" for i, j in combinations(alive, 2)]
    return Block(matrix, alive[None], tuple(names), start, df, scale, law is None)


def _single(model: Model, name: str, law: Any, guessed: bool) -> Block | None:
    """Make the block of a variance, if it has a conjugate prior and a noise of its own."""
    if priors.is_inverse_wishart(law):
        df, scale = priors.inverse_wishart(name, law, 1)
    elif shapes := priors.inverse_gamma(name, law):
        df, scale = 2 * shapes[0], np.array([[2 * shapes[1]]])
    else:
        return None
    if not (place := place_of(model, [name])) or place.matrix not in "VW":
        return None
    start = np.array([[model._parameters()[name].value]])
    return Block(place.matrix, place.rows[:, None], (name,), start, df, scale, guessed)

"""The three schemes for any dynamic linear model (chapter 5).

A sweep is NumPy around the compiled filter. The path x holds times 0 to T.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from hiddenstates._kernel import Array, read_only
from hiddenstates.exact import precision, square_root
from hiddenstates.mcmc.metropolis import acceptance, propose, tune
from hiddenstates.mcmc.variances import Block
from hiddenstates.models.linear import DLM, dlm_of
from hiddenstates.models.matrices import System, covariance_root
from hiddenstates.models.unknowns import Priors


class MatrixChain:
    """A chain for the `roots` of some blocks, the coordinates z of any `others`, and the path.

    The others, and in the joint scheme the blocks too, take Metropolis steps with the states
    integrated out.
    """

    STATE = ("z", "packed_roots", "x", "step")

    def __init__(
        self,
        others: Priors,
        y: Array,
        blocks: Sequence[Block],
        starts: Sequence[Array],
        method: str,
        rng: np.random.Generator,
    ) -> None:
        self.others, self.y, self.blocks, self.method, self.rng = others, y, blocks, method, rng
        self.roots: list[Any] = [np.linalg.cholesky(start) for start in starts]
        self.walked = blocks if method == "joint" else []
        z, spread = others.start()
        parts = [
            z,
            *(block.coordinates(L) for block, L in zip(self.walked, self.roots, strict=False)),
        ]
        self.z, self.cuts = np.concatenate(parts), np.cumsum([*map(len, parts)])[:-1]
        self.step, self.tuned = 0.2 * np.eye(len(self.z)), 0
        self.step[: len(z), : len(z)] *= np.minimum(spread, 1)
        self._known = lru_cache(maxsize=2)(self._known_at)
        self._ffbs(self._system(self.z, self.roots))
        tune(np.eye(1), np.ones(1), acceptance(0.0, 0.0), 0)  # to compile before the clock starts

    @property
    def packed_roots(self) -> Array:
        return np.concatenate([[], *(root.ravel() for root in self.roots)])

    @packed_roots.setter
    def packed_roots(self, values: Array) -> None:
        parts = np.split(values, np.cumsum([root.size for root in self.roots]))
        self.roots = [part.reshape(L.shape) for part, L in zip(parts, self.roots, strict=False)]

    def _known_at(self, z: tuple[float, ...]) -> tuple[DLM, dict[str, Array]]:
        """Give the matrices, and roots of V and W with zeros in the places of the blocks."""
        dlm, roots = dlm_of(self.others.model._with(self.others.values(np.array(z)))), {}
        for name in "VW":
            cov = np.array(getattr(dlm, name), ndmin=3)
            unknown = [
                i for block in self.blocks if block.matrix == name for i in block.places.flat
            ]
            rest = np.setdiff1d(np.arange(cov.shape[1]), unknown)
            roots[name], where = np.zeros_like(cov), (slice(None), rest[:, None], rest)
            if rest.size:
                roots[name][where] = covariance_root(name, cov[where])
        return dlm, roots

    def _system(self, z: Array, roots: Sequence[Array]) -> System:
        dlm, known = self._known(tuple(z[: len(self.others.names)]))
        whole = {name: root.copy() for name, root in known.items()}
        for block, root in zip(self.blocks, roots, strict=True):
            block.put(root, whole[block.matrix])
        W_root = whole["W"][:, :, whole["W"].any(axis=(0, 1))]  # a shock of size 0 costs time
        return dlm._system._replace(V_root=read_only(whole["V"]), W_root=read_only(W_root)).until(
            len(self.y)
        )

    def advance(self, values: Array, paths: Array, tuning: bool) -> None:
        height = self._log_posterior(self.z) if self.method == "joint" else 0.0
        for row, path in zip(values, paths, strict=True):
            if len(self.z):
                current = height if self.method == "joint" else self._log_posterior(self.z)
                height, row[-1] = self._metropolis(current, tuning)
            system = self._system(self.z, self.roots)
            if self.method == "single-site":
                self._single_site(system)
            else:
                self._ffbs(system)
            if self.method != "joint":
                self._draw_variances(system)
            pairs = zip(self.blocks, self.roots, strict=True)
            found = [x for block, root in pairs for x in block.report(root)]
            found += self.others.values(self.z).values()
            row[: len(found)], path[:] = found, self.x[1:]

    def _ffbs(self, system: System) -> None:
        links, _, failed, _ = square_root.forward(system, self.y, "links")
        if failed >= 0:
            raise ValueError(
                f"The filter overflowed at position {failed} of y; rescale y, and check that the "
                "model's values and the prior suit its scale."
            )
        self.x = square_root.draw_paths(system, links, 1, self.rng)[0]

    def _single_site(self, system: System) -> None:
        """Draw the even times together and then the odd, since each has neighbours in the other."""
        diagonal, below, b = precision.blocks(system, self.y)
        x, L = self.x, np.linalg.cholesky(diagonal)
        for parity in (0, 1):  # at first x[0] stands for z, as in the precision matrix
            pull = b[:, :, None].copy()
            pull[1:] -= below @ x[:-1, :, None]
            pull[:-1] -= below.mT @ x[1:, :, None]
            times = slice(parity, None, 2)
            pull = pull[times] + L[times] @ self.rng.standard_normal(pull[times].shape)
            x[times] = np.linalg.solve(diagonal[times], pull)[:, :, 0]
        x[0] = system.m0 + system.C0_root @ x[0]

    def _draw_variances(self, system: System) -> None:
        x = self.x[:, :, None]
        noise = {
            "V": self.y - (system.F @ x[1:])[:, :, 0],
            "W": (x[1:] - system.G @ x[:-1])[:, :, 0],
        }
        for i, block in enumerate(self.blocks):
            if block.matrix == "V" and len(block.scale) > 1:
                self._complete(noise["V"], block.places[0], self.roots[i])
            self.roots[i] = block.draw(noise[block.matrix], self.rng)

    def _complete(self, noise: Array, columns: Any, root: Array) -> None:
        """Draw the noise of the missing entries in partly seen rows, given that of the rest."""
        gaps, V = np.isnan(noise[:, columns]), root @ root.T
        for gap in np.unique(gaps[gaps.any(axis=1) & ~gaps.all(axis=1)], axis=0):
            rows = np.flatnonzero((gaps == gap).all(axis=1))[:, None]
            slopes = np.linalg.solve(V[~gap][:, ~gap], V[~gap][:, gap])
            fresh = self.rng.standard_normal((len(rows), len(V))) @ root.T
            surprise = noise[rows, columns[~gap]] - fresh[:, ~gap]
            noise[rows, columns[gap]] = fresh[:, gap] + surprise @ slopes

    def _roots_at(self, z: Array) -> list[Array]:
        parts = zip(self.walked, np.split(z, self.cuts)[1:], strict=True)
        return [block.root_at(part) for block, part in parts] or self.roots

    def _log_posterior(self, z: Array) -> float:
        own, *parts = np.split(z, self.cuts)
        if any(np.abs(part).max() > 300 for part in parts):  # the variances would overflow
            return -math.inf
        try:
            loglik = square_root.forward(self._system(z, self._roots_at(z)), self.y).loglik
        except ValueError:  # the model refuses the values
            return -math.inf
        of_blocks = (block.log_prior(part) for block, part in zip(self.walked, parts, strict=True))
        return loglik + self.others.log_prior(own) + sum(of_blocks)

    def _metropolis(self, height: float, tuning: bool) -> tuple[float, bool]:
        u = self.rng.standard_normal(len(self.z))
        proposal = propose(self.z, self.step, u)
        proposed = self._log_posterior(proposal)
        accept = acceptance(proposed, height)
        if accepted := self.rng.random() < accept:
            self.z, self.roots, height = proposal, self._roots_at(proposal), proposed
        if tuning:
            tune(self.step, u, accept, self.tuned)
            self.tuned += 1
        return height, accepted

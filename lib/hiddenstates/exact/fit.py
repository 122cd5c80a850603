"""What maximum likelihood and EM return."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from hiddenstates import _plots
from hiddenstates._checks import Series, listed
from hiddenstates.exact import assessment, fit_file
from hiddenstates.models.model import Model
from hiddenstates.models.protocol import offered
from hiddenstates.models.series import with_lags

Estimated = TypeVar("Estimated", bound=Model)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Generic[Estimated]):
    """Maximum likelihood estimates.

    Attributes
    ----------
    model : Model
        The starting model with the estimates put in.
    estimates, se : dict
        The estimate and standard error of each free parameter, by name. A standard error that does
        not exist is NaN, and a warning has said why. If EM has none then `se` is None.
    loglik : float
        The log-likelihood at the estimates. After `particle_em` it is a particle filter's estimate,
        unless the model is linear.
    observations : int
        The number of values that it is the likelihood of.
    converged : bool
        Whether the search had stopped finding improvements.
    history : pandas.DataFrame or None
        After EM: a row for the start and for each iteration, with the parameters and the ``gain``
        in log-likelihood. `kalman_em` adds ``loglik``, and `particle_em` the numbers of
        ``particles`` and ``paths``.
    reason : str
        After EM: why it stopped.
    coefficients : pandas.DataFrame or None
        The ``estimate`` and ``se`` of any regression coefficients in a linear model, at the last
        time if they drift. They take the other estimates as known.
    """

    model: Estimated
    estimates: dict[str, float]
    se: Any
    loglik: float
    observations: int
    converged: bool
    history: Any = None
    reason: str = ""
    coefficients: Any = None
    _errors: Any = None  # the residuals, or a function that finds them
    _starts: int = 0  # the starting states that count as estimates
    _profile: float | None = None  # the log-likelihood with the coefficients at their estimates

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the number of estimates, less twice the log-likelihood.

        An exactly diffuse state counts as an estimate. So does a regression coefficient, and the
        likelihood is then taken at its estimate, so that models with different regressors can be
        compared whatever their units. Their other diffuse states must be the same.
        """
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """Schwarz's criterion: as `aic`, but each estimate costs the log of `observations`."""
        return self._criterion(math.log(self.observations))

    def _criterion(self, cost: float) -> float:
        loglik = self.loglik if self._profile is None else self._profile
        return cost * (len(self.estimates) + self._starts) - 2 * loglik

    @cached_property
    def residuals(self) -> Any:
        """A linear model's standardised forecast errors, as a Series or a DataFrame, or else None.

        Those that only fix a diffuse or very wide start are NaN.
        """
        return self._errors() if callable(self._errors) else self._errors

    @property
    def held(self) -> dict[str, float]:
        """The model's numbers that were not estimated, by name."""
        found = self.model._parameters().items()
        return {name: item.value for name, item in found if name not in self.estimates}

    def summary(self) -> pd.DataFrame:
        """Return a table of the estimates, with their standard errors if there are any."""
        return pd.DataFrame({"estimate": self.estimates} | ({"se": self.se} if self.se else {}))

    def report(self) -> pd.DataFrame:
        """Return a table for a paper, with columns ``value``, ``se`` and ``p-value``.

        Its sections are the parameters, any regression coefficients, the measures of fit, and in a
        linear model three tests of each series' `residuals`. They are Ljung and Box's, with as many
        degrees of freedom as lags; Jarque and Bera's; and H, the ratio of the sums of squares in
        the last and first thirds. An entry that does not apply is NaN.
        """
        rows: dict[tuple[str, str], tuple[float, ...]] = {}
        for name, value in self.estimates.items():
            rows["parameters", name] = value, (self.se or {}).get(name, math.nan), math.nan
        for name, (value, se) in self._coefficients().items():
            p = math.erfc(abs(value) / se / math.sqrt(2)) if se else math.nan
            rows["coefficients", name] = value, se, p
        measures = {"log-likelihood": self.loglik, "profile log-likelihood": self._profile}
        measures |= {"AIC": self.aic, "BIC": self.bic, "observations": self.observations}
        rows |= {("fit", k): (x, math.nan, math.nan) for k, x in measures.items() if x is not None}
        for section, e in self._residuals().items():
            for name, (value, p) in assessment.tests(e.dropna().to_numpy()).items():
                rows[section, name] = value, math.nan, p
        index = pd.MultiIndex.from_tuples(rows)
        return pd.DataFrame(list(rows.values()), index, ["value", "se", "p-value"], float)

    def _coefficients(self) -> dict[str, Any]:
        return {} if self.coefficients is None else self.coefficients.T.to_dict("list")

    def _residuals(self) -> dict[str, pd.Series]:
        if isinstance(self.residuals, pd.DataFrame):
            return {f"residuals of {name}": e for name, e in self.residuals.items()}
        return {} if self.residuals is None else {"residuals": self.residuals}

    def plot(self) -> Any:
        """Return a Matplotlib figure of EM's iterations, the `residuals` or else the estimates.

        Residuals are shown over time, by their autocorrelations, and against normal quantiles.
        """
        if self.history is not None:
            return _plots.lines({name: self.history[name] for name in self.estimates}, "iteration")
        shown = {
            name: (e, assessment.autocorrelations(e.dropna().to_numpy(), math.isqrt(4 * e.count())))
            for name, e in self._residuals().items()
            if e.count() >= assessment.FEWEST
        }
        return _plots.residuals(shown) if shown else _plots.estimates(self.estimates, self.se)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit to a JSON file, which `load_fit` reads. It holds no code, and not y.

        Parameters
        ----------
        path : str or path
            The file's name, which is used as it stands.
        overwrite : bool, default False
            Whether to replace a file that exists.
        """
        fit_file.write(self, path, overwrite)

    def __repr__(self) -> str:
        sizes = f"loglik={self.loglik:.3f}, aic={self.aic:.2f}, bic={self.bic:.2f}"
        if self.history is not None and self._errors is None:
            sizes = f"loglik={self.loglik:.1f}"
        end = f"; {self.reason}" if self.reason else "" if self.converged else ", not converged"
        rows = [(k, (x, (self.se or {}).get(k, math.nan))) for k, x in self.estimates.items()]
        rows += self._coefficients().items()
        lines, width = [f"Fit({sizes}{end})"], max(len(name) for name, _ in rows)
        for name, (value, se) in rows:
            words = "no standard error" if math.isnan(se) else f"se {_round(se)}"
            lines.append(f"  {name:<{width}}  {_round(value):>9}  ({words})")
        if held := self.held:
            lines.append(f"  held: {listed(f'{name}={value:g}' for name, value in held.items())}")
        if matrices := [name for name in held if name.partition("[")[0] == "G"]:
            lines.append(f"  to estimate an entry of F or G, name it, as in free=[{matrices[0]!r}]")
        return "\n".join(lines)


def fit_of(model: Estimated, series: Series, **fields: Any) -> Fit[Estimated]:
    """Make the fit of a model that holds its estimates."""
    linear = assessment.assess(model, series) if offered(model, "to_dlm") else {}
    return Fit(model=model, observations=observations(model, series), **fields, **linear)


def observations(model: Any, series: Series) -> int:
    """Count the values that the likelihood is of."""
    return int((~np.isnan(series.values[with_lags(model, series.values).seen])).sum())


def _round(value: float) -> str:
    """Write three significant digits, which is more than any estimate here deserves."""
    return f"{float(f'{value:.3g}'):g}"


def load_fit(path: str | os.PathLike[str], model: Estimated) -> Fit[Estimated]:
    """Read what `Fit.save` wrote. No code in the file can run. Residuals lose their dates.

    Parameters
    ----------
    path : str or path
        The file.
    model : Model
        A model like the one that was fitted, with the same covariates, arrays and structure. Its
        parameters are replaced by those in the file.

    Examples
    --------
    >>> import tempfile
    >>> level = hs.LocalLevel(obs_var=1, level_var=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hs.maximum_likelihood(level, hs.datasets.nile()).save(f"{folder}/nile.json")
    ...     round(hs.load_fit(f"{folder}/nile.json", level).model.obs_var, -2)
    15100.0
    """
    return Fit(**fit_file.read(path, model))

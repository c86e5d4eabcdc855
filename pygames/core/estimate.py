"""`Estimate`: parameters, their covariance, intervals, the delta method and Wald tests."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygames.core import checks, progress, storage
from pygames.core.arrays import Floats, Params
from pygames.core.errors import ModelError, warn
from pygames.core.table import ShownAsSummary, Table, cells_of


class WaldTest(NamedTuple):
    """A chi-squared statistic, its degrees of freedom and its p-value.

    Examples
    --------
    >>> import pygames as pg
    >>> fit = pg.Estimate({"entry": 4.0, "size": 2.0}, [[0.04, 0], [0, 0.01]], method="example")
    >>> statistic, df, p_value = fit.wald({"entry": 3.6, "size": 2.1})
    >>> round(statistic, 2), df, round(p_value, 3)
    (5.0, 2, 0.082)
    """

    statistic: float
    df: int
    p_value: float


class StdErrorNote(str):
    """A note that is about the standard errors alone, and goes when a bootstrap replaces them."""


class Covariance(NamedTuple):
    """A covariance matrix, with any reason to doubt it that came to light in computing it."""

    matrix: Floats
    caution: str = ""


class Estimate(ShownAsSummary):
    """Estimated parameters, with their uncertainty and a record of how they were found.

    Attributes
    ----------
    params : pandas.Series
        Every parameter of the model, held ones included, so it can go straight to ``solve``.
    method : str
        The estimator's name.
    loglik : float or None
        The log likelihood, summed over observations; for a pseudo likelihood estimator, that.
    converged : bool
        Whether the estimator reached what it was asked for.
    iterations : int
        How many iterations that took.
    observations : int or None
        The number of market-periods used.
    fixed : tuple of str
        The parameters that were held at given values. Their standard errors are zero.
    notes : tuple of str
        What a reader of the estimates should know. Every summary shows them.
    details : dict
        Arrays and tables particular to the estimator, which lists them.

    Examples
    --------
    >>> import pygames as pg
    >>> fit = pg.Estimate({"entry": 4.0, "size": 2.0}, [[0.04, 0], [0, 0.01]], method="example")
    >>> fit.std_errors.round(2).to_dict()
    {'entry': 0.2, 'size': 0.1}
    >>> fit.conf_int().round(2)
           lower  upper
    entry   3.61   4.39
    size    1.80   2.20
    """

    def __init__(
        self,
        params: Params,
        cov: ArrayLike | Callable[[], Floats | Covariance],
        *,
        method: str,
        loglik: float | None = None,
        converged: bool = True,
        iterations: int = 0,
        observations: int | None = None,
        fixed: Sequence[str] = (),
        notes: Sequence[str] = (),
        details: Mapping[str, Any] | None = None,
    ) -> None:
        self.params = pd.Series(params, dtype=float, copy=True, name="estimate")
        self._cov = cov
        self.method = method
        self.loglik = None if loglik is None else float(loglik)
        self.converged = bool(converged)
        self.iterations = int(iterations)
        self.observations = None if observations is None else int(observations)
        self.fixed = tuple(fixed)
        self.notes = tuple(notes)
        self.details = dict(details or {})

    @cached_property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, computed on first use.

        If that shows it to be unreliable, it warns and adds to ``notes``.
        """
        names = self.params.index
        with progress.shown("Standard errors"):
            given = self._cov() if callable(self._cov) else self._cov
        matrix, caution = given if isinstance(given, Covariance) else (given, "")
        if caution:
            warn(caution)
            self.notes += (caution,)
        if isinstance(matrix, pd.DataFrame):
            matrix = matrix.loc[names, names]
        return pd.DataFrame(np.array(matrix, dtype=float), index=names, columns=names)

    @property
    def std_errors(self) -> pd.Series:
        """Standard errors, by name."""
        return pd.Series(np.sqrt(np.diag(self.cov)), index=self.params.index, name="std_error")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals from the normal approximation: columns ``lower`` and ``upper``."""
        margin = critical_value(level) * self.std_errors
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def summary(self, digits: int = 4) -> Table:
        """Estimates, standard errors and 95% intervals, with the estimator's notes.

        ``digits`` is the number of decimals. A row gets more if it needs them to tell its cells
        apart, and so does a number that is too small to show.
        """
        return summary_table(self, self.conf_int(), ["95% from", "to"], digits)

    def to_latex(self, digits: int = 4) -> str:
        """The summary as a LaTeX ``tabular``, with its title and notes at the foot."""
        return self.summary(digits).to_latex()

    def delta(self, function: Callable[[pd.Series], Any]) -> "Estimate":
        """Estimate a smooth function of the parameters, with errors by the delta method.

        ``function`` takes the parameters by name and returns a number, a list or a dict of them.

        Examples
        --------
        >>> import pygames as pg
        >>> fit = pg.Estimate({"entry": 4, "size": 2}, [[0.04, 0], [0, 0.01]], method="example")
        >>> ratio = fit.delta(lambda p: {"ratio": p["entry"] / p["size"]})
        >>> print(ratio.params["ratio"], ratio.std_errors["ratio"].round(4))
        2.0 0.1414
        """
        centre = as_series(checks.function(function)(self.params.copy()))
        slopes = delta_slopes(self, function, len(centre))
        return Estimate(
            centre,
            slopes @ self.cov.to_numpy() @ slopes.T,
            method=f"{self.method}, delta method",
            converged=self.converged,
            observations=self.observations,
            notes=self.notes,
        )

    def wald(self, hypothesis: Params | Callable[[pd.Series], Any]) -> WaldTest:
        """Test that parameters take given values, or that a function of them is zero.

        Examples
        --------
        >>> import pygames as pg
        >>> fit = pg.Estimate({"entry": 4, "size": 2}, [[0.04, 0], [0, 0.01]], method="example")
        >>> round(fit.wald({"entry": 3.6}).p_value, 4)
        0.0455
        >>> round(fit.wald(lambda p: p["entry"] - 2 * p["size"]).p_value, 4)
        1.0
        """
        from scipy.special import chdtrc

        if callable(hypothesis):
            gap = self.delta(hypothesis)
        else:
            null = pd.Series(checks.known_parameters(hypothesis, list(self.params.index)))
            gap = self.delta(lambda params: params.loc[null.index] - null)
        errors, df = gap.std_errors.to_numpy(), len(gap.params)
        usable = df > 0 and (errors > 0).all()
        correlation = gap.cov.to_numpy() / np.outer(errors, errors) if usable else np.zeros((1, 1))
        if np.linalg.eigvalsh(correlation)[0] < 1e-10:
            raise ModelError(
                "These restrictions cannot be tested: one repeats the others, or involves only "
                "parameters that were held or have no standard error. Leave that one out."
            )
        ratios = gap.params.to_numpy() / errors
        statistic = float(ratios @ np.linalg.solve(correlation, ratios))
        return WaldTest(statistic, df, float(chdtrc(df, statistic)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write everything, covariance included, to a JSON file that later versions can read."""
        storage.write(path, {name: getattr(self, name) for name in storage.FIELDS})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Estimate":
        """Read a file written by :meth:`save`."""
        return cls(**storage.read(path))

    def __getstate__(self) -> dict[str, Any]:
        # The recipe for the covariance holds the whole model, which may not pickle.
        matrix = self.cov
        return self.__dict__ | {"_cov": matrix}


def delta_slopes(fit: Estimate, function: Callable[[pd.Series], Any], size: int) -> Floats:
    """``[result, parameter]``, by central differences, for a function with `size` results."""
    slopes = np.zeros((size, len(fit.params)))
    # A step tied to the standard error suits any units, and leaves held parameters alone.
    steps = 1e-3 * fit.std_errors.to_numpy()
    for column in np.flatnonzero(steps > 0):
        move = steps * (np.arange(len(steps)) == column)
        above, below = (as_series(function(fit.params + side * move)) for side in (1, -1))
        slopes[:, column] = (above - below) / (2 * steps[column])
    return slopes


def summary_table(
    fit: Estimate, intervals: pd.DataFrame, headings: list[str], digits: int
) -> Table:
    numbers = pd.concat([fit.params, fit.std_errors, intervals], axis=1)
    cells = cells_of(numbers, digits, fit.std_errors)
    cells.columns = ["estimate", "std. error", *headings]
    for name in fit.fixed:
        cells.loc[name, cells.columns[1:]] = ["held", "", ""]
    facts = [fit.method if fit.converged else f"{fit.method}, NOT CONVERGED"]
    if fit.observations is not None:
        facts.append(f"{fit.observations:,} observations")
    if fit.loglik is not None:
        facts.append(f"log likelihood {fit.loglik:.2f}")
    return Table(", ".join(facts), numbers, cells, fit.notes)


def critical_value(level: float) -> float:
    """The half-width of a normal confidence interval, in standard errors."""
    from scipy.special import ndtri

    return float(ndtri(1 - tail_probability(level)))


def tail_probability(level: float) -> float:
    if not 0 < checks.finite_number("level", level) < 1:
        raise ModelError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}.")
    return (1 - level) / 2


def as_series(result: Any) -> pd.Series:
    """What a user's function returned, as named numbers."""
    if isinstance(result, Estimate):
        return result.params
    try:
        if isinstance(result, Mapping | pd.Series):
            return pd.Series({name: float(value) for name, value in result.items()}, dtype=float)
        values = np.array([float(value) for value in np.ravel(result)])
    except (TypeError, ValueError):
        raise ModelError(
            f"The function returned {type(result).__name__}, and not numbers. Return a number, a "
            "dict of numbers or one Estimate."
        ) from None
    names = ["value"] if values.size == 1 else [f"value_{k + 1}" for k in range(values.size)]
    return pd.Series(values, index=names, dtype=float)

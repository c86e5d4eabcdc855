"""Monte Carlo experiments: how an estimator behaves over many simulated samples."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Params, Seed
from pygames.core.checkpoints import File
from pygames.core.errors import ModelError
from pygames.core.estimate import critical_value
from pygames.core.replications import Experiment, failure_notes, repeat
from pygames.core.table import ShownAsSummary, Table, cells_of, number


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(ShownAsSummary):
    """What :func:`~pygames.monte_carlo` returns.

    Attributes
    ----------
    draws : pandas.DataFrame
        A row for each replication, missing where it failed. With several estimators the columns
        have two levels: estimator, then parameter.
    std_errors : pandas.DataFrame
        Each replication's standard errors, if they were asked for.
    failures : pandas.DataFrame
        The ``replication``, ``estimator`` and ``reason`` of each failure.

    Examples
    --------
    >>> import pygames as pg
    >>> def sample_mean(rng):
    ...     draws = rng.normal(loc=2, size=100)
    ...     return pg.Estimate({"mean": draws.mean()}, [[draws.var() / 100]], method="mean")
    >>> study = pg.monte_carlo(sample_mean, replications=100, seed=0, std_errors=True)
    >>> study.draws.shape, len(study.failures)
    ((100, 1), 0)
    >>> row = study.summary(truth={"mean": 2}).to_frame().loc["mean"]
    >>> row[["mean", "rmse", "mean_std_error"]].round(1).to_dict()
    {'mean': 2.0, 'rmse': 0.1, 'mean_std_error': 0.1}
    """

    draws: pd.DataFrame
    std_errors: pd.DataFrame
    failures: pd.DataFrame

    def summary(self, truth: Params | None = None, level: float = 0.95, digits: int = 3) -> Table:
        """Means and standard deviations; given the truth, also bias, RMSE and coverage."""
        numbers = pd.DataFrame({"mean": self.draws.mean(), "std": self.draws.std()})
        errors = self.std_errors.reindex(columns=self.draws.columns)
        if self.std_errors.shape[1]:
            numbers["mean_std_error"] = errors.mean()
        if truth is not None:
            names = self.draws.columns.get_level_values("parameter")
            true = pd.Series(truth, dtype=float).reindex(names).to_numpy()
            if np.isnan(true).all():
                raise ModelError(f"truth has none of the names {list(names.unique())}.")
            miss = self.draws - true
            numbers.insert(0, "true", true)
            numbers["bias"], numbers["rmse"] = miss.mean(), np.sqrt((miss**2).mean())
            if self.std_errors.shape[1]:
                covered = miss.abs() <= critical_value(level) * errors
                numbers["coverage"] = covered.astype(float).mask((miss + errors).isna()).mean()
        cells = cells_of(numbers, digits, numbers["std"])
        if "coverage" in numbers:  # a share, which is not in the parameter's units
            cells["coverage"] = numbers["coverage"].map(lambda share: number(share, digits))
        cells = cells.rename(columns={"std": "std. dev.", "mean_std_error": "mean std. error"})
        notes = failure_notes(self.failures, len(self.draws))
        return Table("Monte Carlo on simulated samples", numbers, cells, tuple(notes))


def monte_carlo(
    experiment: Experiment,
    *,
    replications: int,
    seed: Seed,
    std_errors: bool = False,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: File | None = None,
) -> MonteCarlo:
    """Repeat a random experiment, and collect its results.

    A replication fails if it raises an error, returns a missing value, returns an estimate that
    did not converge, or returns plain numbers after a :class:`ConvergenceWarning`. Failures are
    counted, warned of and listed; if all fail, that is an error. An estimate that warns but
    converges is kept, and the summary says how many did.

    Parameters
    ----------
    experiment
        A function of a NumPy random generator, which it passes on as ``seed=``. It returns an
        :class:`Estimate`, a number or a dict of numbers; or, to compare estimators on the same
        samples, a dict of estimates.
    replications
        How many times to run it.
    seed
        Decides every draw. The result is the same for any number of workers.
    std_errors
        Also compute each estimate's standard errors, so that the summary can show coverage.
    workers
        Processes to use; -1 for every core. By default one, or what ``joblib.parallel_config``
        has set, such as a Dask cluster.
    progress
        Show a progress bar. By default, only in a terminal or a notebook, after two seconds.
    checkpoint
        A file that keeps each replication as it ends. The same call then resumes where it stopped,
        and may ask for more replications. A file from another experiment or seed is refused,
        and so is one that another job is using.

    Examples
    --------
    >>> import pygames as pg
    >>> study = pg.monte_carlo(lambda rng: {"mean": rng.normal(size=100).mean()},
    ...                        replications=200, seed=0)
    >>> print(study.draws["mean"].std().round(1))
    0.1
    """
    design = {"function": "monte_carlo", "experiment": checks.function(experiment)}
    return MonteCarlo(
        *repeat(experiment, replications, seed, workers, progress, std_errors, checkpoint, design)
    )

"""Standard errors and intervals from resampling whole markets: the bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Integers, Seed
from pygames.core.checkpoints import File
from pygames.core.errors import DataError, ModelError
from pygames.core.estimate import Estimate, StdErrorNote, as_series, summary_table, tail_probability
from pygames.core.progress import shown
from pygames.core.replications import failure_notes, repeat
from pygames.core.storage import FIELDS
from pygames.core.table import ShownAsSummary, Table


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(ShownAsSummary):
    """What :func:`~pygames.bootstrap` returns.

    Attributes
    ----------
    estimate : Estimate
        The result on the whole panel, with the bootstrap's covariance.
    draws : pandas.DataFrame
        A row for each resampled panel, missing where it failed.
    failures : pandas.DataFrame
        The ``replication`` and ``reason`` of each failure.

    Examples
    --------
    >>> import pandas as pd
    >>> import pygames as pg
    >>> panel = pd.DataFrame({"market": range(100), "firms": [0, 2] * 50})
    >>> result = pg.bootstrap(lambda p: p["firms"].mean(), panel, replications=200, seed=0)
    >>> result.estimate.params.to_dict(), len(result.draws), len(result.failures)
    ({'value': 1.0}, 200, 0)
    >>> result.conf_int().loc["value"].round(1).to_dict()
    {'lower': 0.8, 'upper': 1.2}
    """

    estimate: Estimate
    draws: pd.DataFrame
    failures: pd.DataFrame

    @property
    def std_errors(self) -> pd.Series:
        """The standard deviation of the draws."""
        return self.estimate.std_errors

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Percentile intervals: columns ``lower`` and ``upper``."""
        tail = tail_probability(level)
        return self.draws.quantile([tail, 1 - tail]).set_axis(["lower", "upper"]).T

    def summary(self, digits: int = 4) -> Table:
        """Estimates, bootstrap standard errors and 95% percentile intervals."""
        return summary_table(self.estimate, self.conf_int(), ["2.5%", "97.5%"], digits)


def bootstrap(
    estimator: Callable[[pd.DataFrame], Any],
    panel: pd.DataFrame,
    *,
    replications: int,
    seed: Seed,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: File | None = None,
) -> Bootstrap:
    """Resample whole markets with replacement, and estimate again on each sample.

    Whatever ``estimator`` does is repeated, so the errors reflect every step inside it: a first
    stage of your own, an estimated Markov chain, a counterfactual. A market drawn twice appears
    as two markets, numbered from 0.

    Parameters
    ----------
    estimator
        A function of a panel that returns an :class:`Estimate`, a number or a dict of numbers.
    panel
        A DataFrame with a ``market`` column.
    replications, seed, workers, progress, checkpoint
        As for :func:`monte_carlo`, which also says what counts as a failure.

    Examples
    --------
    >>> import pandas as pd
    >>> import pygames as pg
    >>> panel = pd.DataFrame({"market": range(100), "firms": [0, 2] * 50})
    >>> def mean_firms(sample):
    ...     return {"mean": sample["firms"].mean()}
    >>> result = pg.bootstrap(mean_firms, panel, replications=200, seed=0)
    >>> print(result.std_errors["mean"].round(1))
    0.1
    """
    checks.whole_number("replications", replications, least=2)
    if not callable(estimator):
        raise ModelError("estimator must be a function, as in lambda p: choice.estimate(game, p).")
    if not isinstance(panel, pd.DataFrame) or "market" not in panel:
        raise DataError("panel must be a DataFrame with a 'market' column, to resample markets.")
    market, labels = pd.factorize(panel["market"])
    if (market < 0).any() or len(labels) < 2:
        raise DataError("The bootstrap needs two or more markets, and a market on every row.")
    with shown("Estimating on the whole panel", wanted=None if progress else progress):
        whole = estimator(panel.copy())
    centre = as_series(whole)
    by_market = panel.iloc[np.argsort(market, kind="stable")]
    experiment = partial(_estimate_on_resample, estimator, by_market, np.bincount(market))
    design = {"function": "bootstrap", "estimator": estimator, "panel": panel}
    draws, _, failures = repeat(
        experiment, replications, seed, workers, progress, False, checkpoint, design
    )
    if len(draws.dropna()) < 2:
        raise ModelError(f"Too few samples are left: {failure_notes(failures, replications)[0]}")

    fields: dict[str, Any] = {"params": centre, "method": ""}
    if isinstance(whole, Estimate):
        fields = {name: getattr(whole, name) for name in FIELDS if name != "cov"}
    cov = draws[centre.index].cov().rename_axis(index=None, columns=None)
    estimate = Estimate(cov=cov, **fields)
    estimate.method = f"{estimate.method}, bootstrap".removeprefix(", ")
    estimate.notes = (
        *(note for note in estimate.notes if not isinstance(note, StdErrorNote)),
        StdErrorNote(f"Standard errors are from resampling {len(labels):,} markets."),
        *failure_notes(failures, replications),
    )
    return Bootstrap(estimate, draws, failures.drop(columns="estimator"))


def _estimate_on_resample(
    estimator: Callable[[pd.DataFrame], Any],
    by_market: pd.DataFrame,
    lengths: Integers,
    rng: np.random.Generator,
) -> Any:
    drawn = rng.integers(len(lengths), size=len(lengths))
    new_market = np.repeat(np.arange(len(drawn)), lengths[drawn])
    shift = np.cumsum(lengths)[drawn] - np.cumsum(lengths[drawn])
    sample = by_market.iloc[np.arange(len(new_market)) + shift[new_market]]
    return estimator(sample.assign(market=new_market).reset_index(drop=True))

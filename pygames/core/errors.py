"""The errors and the warning that the package raises."""

import sys
import warnings
from types import FrameType

_NOT_THE_USER = "pygames", "contextlib", "functools"


class ModelError(ValueError):
    """A model, a parameter or an option cannot be used as given.

    Examples
    --------
    >>> import pygames as pg
    >>> try:
    ...     pg.MarkovChain.tauchen(5, persistence=1, volatility=0.1)
    ... except pg.ModelError as error:
    ...     print(error)
    persistence must lie strictly between -1 and 1; got 1.
    """


class DataError(ValueError):
    """A panel or a file cannot be used as given.

    Examples
    --------
    >>> import pandas as pd
    >>> import pygames as pg
    >>> table = pd.DataFrame({"county": "a", "year": [2001, 2002], "firms": ["3", "(D)"]})
    >>> try:
    ...     pg.read_panel(table, market="county", period="year")
    ... except pg.DataError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    Column 'firms' is missing or suppressed in 1 of 2 rows. ...
      market  period firms
    1      a    2002   (D)
    """


class ConvergenceError(RuntimeError):
    """A solver stopped without reaching a solution.

    Examples
    --------
    >>> import pygames as pg
    >>> game = pg.choice.entry_game(players=2, market_size=pg.MarkovChain([1], [[1]]),
    ...                             discount=0.95, anonymous=True)
    >>> params = {"fixed_cost": 1, "market_size": 1, "competition": 1, "entry_cost": 2}
    >>> try:
    ...     pg.choice.solve(game, params, max_iterations=1)
    ... except pg.ConvergenceError:
    ...     print("Not solved.")
    Not solved.
    """


class WorkersLost(RuntimeError):
    """A cluster can no longer finish a run."""


class ConvergenceWarning(UserWarning):
    """An estimator or some replications failed, or a result is in doubt. Its notes say why.

    Examples
    --------
    Make it an error, so that a script stops at the first result in doubt.

    >>> import warnings
    >>> import pygames as pg
    >>> def often_fails(rng):
    ...     return 1 / int(rng.integers(2))
    >>> with warnings.catch_warnings(action="error", category=pg.ConvergenceWarning):
    ...     pg.monte_carlo(often_fails, replications=20, seed=0)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    pygames.core.errors.ConvergenceWarning: ... of 20 replications failed and are left out ...
    """


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn at the user's own line, however deep in the package the doubt arose."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

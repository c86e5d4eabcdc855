"""Warehouse clubs, from Dearing and Blevins (2025), Review of Economic Studies 92, 981-1021.

Published figures are the NPL results in the log of the authors' replication package.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pygames import choice, datasets
from pygames.choice.statistics import sample_statistics
from pygames.core import checks
from pygames.core.bootstrap import bootstrap
from pygames.core.markov import MarkovChain
from pygames.papers.scorecard import (
    STANDARD_ERRORS,
    Check,
    Scorecard,
    Section,
    rounding,
    simulation_tolerance,
)

__all__ = ["application", "published"]

MARKETS, FIRST_YEAR, YEARS = 1610, 2010, 12
BOOTSTRAP_SAMPLES, QUICK_SAMPLES = 250, 100
SIZE_SHARES = np.array([0.332, 0.295, 0.179, 0.125, 0.069])

_STATISTICS = {
    "mean_firms": 0.348,
    "std_firms": 0.622,
    "persistence": 0.987,
    "entrants": 0.010,
    "exits": 0.006,
    "excess_turnover": 0.000,
    "entry_exit_correlation": -0.007,
    "active_1": 0.201,
    "active_2": 0.093,
    "active_3": 0.054,
}
# Each value is followed by its bootstrap standard error.
_ESTIMATES = {
    "fixed_cost_1": (0.1346, 0.0305),
    "fixed_cost_2": (0.1286, 0.0318),
    "fixed_cost_3": (0.1967, 0.0310),
    "market_size": (0.1055, 0.0090),
    "competition": (0.1385, 0.0306),
    "entry_cost": (8.8615, 0.1648),
}
_SCENARIOS = {
    ("as estimated", "mean_firms"): (0.3497, 0.0167),
    ("as estimated", "entrants"): (0.0103, 0.0010),
    ("as estimated", "exits"): (0.0056, 0.0007),
    ("no competition", "mean_firms"): (0.3983, 0.0226),
    ("no competition", "entrants"): (0.0164, 0.0020),
    ("no competition", "exits"): (0.0046, 0.0007),
}


def published(table: str) -> pd.DataFrame:
    """The published ``"estimates"`` or ``"counterfactual"``: columns ``value`` and ``std_error``.

    Fixed costs are positive, where the authors report their negative.
    """
    tables: dict[str, dict] = {"estimates": _ESTIMATES, "counterfactual": _SCENARIOS}
    rows = tables[checks.one_of("table", table, tables)]
    return pd.DataFrame(rows, index=["value", "std_error"]).T


@dataclass(frozen=True, eq=False, repr=False)
class Application:
    """A ``game`` and its ``panel``, which is ``simulated`` or real. It shows as a banner."""

    game: choice.Game
    panel: pd.DataFrame
    simulated: bool

    def __repr__(self) -> str:
        return f"Warehouse clubs: {'SIMULATED' if self.simulated else 'real'} data"

    def _repr_html_(self) -> str:
        text = (
            "<strong>Simulated data.</strong> The warehouse-club files are not on this machine, "
            "so this page uses a panel simulated from the published estimates, with a made-up "
            "chain of population classes. Results not marked as published are simulated. For the "
            "real panel, run "
            "<code>make data</code> and then run this page again."
            if self.simulated
            else "<strong>Real data.</strong> This page uses the county panel from the "
            "replication package of Dearing and Blevins (2025)."
        )
        colour = "#D55E00" if self.simulated else "#009E73"
        return f'<div role="note" style="border:2px solid {colour};padding:0.7em">{text}</div>'


def application() -> Application:
    """The real panel if it is on this machine, and otherwise a simulated stand-in of its size."""
    if datasets.available("warehouse_clubs"):
        return _real()
    game = _game(_stand_in_sizes())
    equilibrium = choice.solve(game, published("estimates")["value"])
    panel = choice.simulate(equilibrium, markets=MARKETS, periods=YEARS, seed=0)
    return Application(game, panel.assign(period=panel["period"] + FIRST_YEAR - 1), simulated=True)


def _real() -> Application:
    game = _game(datasets.warehouse_club_sizes())
    return Application(game, datasets.warehouse_clubs(), simulated=False)


def _game(size: MarkovChain) -> choice.Game:
    return choice.entry_game(players=3, market_size=size, discount=0.95)


def _stand_in_sizes() -> MarkovChain:
    """Our own slow chain between neighbouring classes, with the published long-run shares."""
    flow = 0.01 * np.minimum(SIZE_SHARES[:-1], SIZE_SHARES[1:])
    moves = (np.diag(flow, 1) + np.diag(flow, -1)) / SIZE_SHARES[:, None]
    return MarkovChain([1, 2, 3, 4, 5], moves + np.diag(1 - moves.sum(axis=1)))


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    real = _real()
    samples = BOOTSTRAP_SAMPLES if full else QUICK_SAMPLES
    resampled = bootstrap(
        partial(choice.estimate, real.game),
        real.panel,
        replications=samples,
        seed=0,
        workers=workers,
        progress=progress,
    )
    fit, draws = resampled.estimate, resampled.draws.dropna()
    spread = partial(np.std, axis=0, ddof=1)
    tolerances = simulation_tolerance(spread, draws.to_numpy(), BOOTSTRAP_SAMPLES, digits=4)
    described = sample_statistics(real.panel)
    sections = [
        Section(
            "The panel",
            "Sample statistics. Tolerance: rounding.",
            [Check("", n, value, described[n], rounding(3)) for n, value in _STATISTICS.items()],
        ),
        Section(
            "NPL estimates",
            "Tolerance: one unit in the last printed digit, which is how far the authors' own "
            "estimates differ between starting values.",
            [Check("", n, value, fit.params[n], 1e-4) for n, (value, _) in _ESTIMATES.items()],
            digits=4,
        ),
        Section(
            "Bootstrap standard errors",
            f"Ours: {samples} samples of markets, of which {len(resampled.failures)} failed. "
            f"Tolerance: {STANDARD_ERRORS} standard errors of the difference from a bootstrap of "
            f"{BOOTSTRAP_SAMPLES} samples, plus rounding.",
            [
                Check("", name, _ESTIMATES[name][1], fit.std_errors[name], tolerance)
                for name, tolerance in zip(draws.columns, tolerances, strict=True)
            ],
            digits=4,
        ),
        _counterfactual(real, fit.params),
    ]
    return Scorecard("Dearing and Blevins (2025): warehouse clubs", sections)


def _counterfactual(real: Application, params: pd.Series) -> Section:
    game, first_year = real.game, real.panel[real.panel["period"] == FIRST_YEAR]
    start = np.bincount(game.state_index(first_year), minlength=len(game.states)) / MARKETS
    was_active = game._space.own
    rows = []
    for scenario, change in {"as estimated": {}, "no competition": {"competition": 0.0}}.items():
        equilibrium = choice.solve(game, dict(params) | change)
        powers = (np.linalg.matrix_power(equilibrium.transition, t) for t in range(YEARS))
        visits = start @ sum(powers) / YEARS
        active = equilibrium.ccp[..., 1]
        by_firm = {
            "mean_firms": active,
            "entrants": active * (1 - was_active),
            "exits": (1 - active) * was_active,
        }
        for name, chances in by_firm.items():
            figure, error = _SCENARIOS[scenario, name]
            tolerance = STANDARD_ERRORS * error / np.sqrt(BOOTSTRAP_SAMPLES) + rounding(4)
            ours = float(visits @ chances.sum(axis=0))
            rows.append(Check(scenario, name, figure, ours, tolerance))
    method = (
        "Means over 12 years from the counties' states in 2010. Ours are exact expectations; "
        f"the published figures average one simulation for each of {BOOTSTRAP_SAMPLES} bootstrap "
        f"samples. Tolerance: {STANDARD_ERRORS} standard errors of that average, plus rounding."
    )
    return Section("Counterfactual", method, rows, digits=4)

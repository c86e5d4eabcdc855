"""Replicate the warehouse clubs of Dearing and Blevins (2025).

The paper is in the Review of Economic Studies 92, 981-1021. Published figures are those in the log
of the authors' replication package.
"""

from functools import partial

import numpy as np
import pandas as pd

from pygames import choice, datasets
from pygames.choice.statistics import sample_statistics
from pygames.core import checks
from pygames.core.bootstrap import Bootstrap, bootstrap
from pygames.core.estimate import Estimate
from pygames.core.markov import MarkovChain
from pygames.papers.scorecard import Check, Evidence, Scorecard, Section, left_out
from pygames.papers.sources import Application, read_table
from pygames.papers.tolerances import STANDARD_ERRORS, allowance, rounding, simulation_tolerance

__all__ = ["application", "published"]

TITLE, DISCOUNT = "Warehouse clubs", 0.95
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
# The published tables. Standard errors are from the bootstrap.
_TABLES = {
    "estimates": """| npl epl | value std_error
        fixed_cost_1  0.1346 0.0305 0.1364 0.0295
        fixed_cost_2  0.1286 0.0318 0.1299 0.0306
        fixed_cost_3  0.1967 0.0310 0.1971 0.0297
        market_size   0.1055 0.0090 0.1056 0.0085
        competition   0.1385 0.0306 0.1368 0.0296
        entry_cost    8.8615 0.1648 8.8555 0.1629""",
    "counterfactual": """| npl epl | value std_error
        "as estimated"   mean_firms  0.3497 0.0167 0.3489 0.0166
        "as estimated"   entrants    0.0103 0.0010 0.0103 0.0010
        "as estimated"   exits       0.0056 0.0007 0.0056 0.0008
        "no competition" mean_firms  0.3983 0.0226 0.3984 0.0228
        "no competition" entrants    0.0164 0.0020 0.0164 0.0020
        "no competition" exits       0.0046 0.0007 0.0046 0.0007""",
}


def published(table: str, method: str = "npl") -> pd.DataFrame:
    """The published ``"estimates"`` or ``"counterfactual"``: columns ``value`` and ``std_error``.

    ``method`` is ``"npl"`` or ``"epl"``. Fixed costs are positive, where the authors report their
    negative.

    Examples
    --------
    >>> from pygames.papers import dearing_blevins
    >>> dearing_blevins.published("estimates", "epl").loc["competition"].to_dict()
    {'value': 0.1368, 'std_error': 0.0296}
    """
    found = read_table(_TABLES[checks.one_of("table", table, _TABLES)])
    return found[checks.one_of("method", method, ["npl", "epl"])]


def application() -> Application:
    """The real panel if it is on this machine, and otherwise a simulated stand-in of its size.

    Examples
    --------
    >>> from pygames import choice
    >>> from pygames.papers import dearing_blevins
    >>> clubs = dearing_blevins.application()
    >>> fit = choice.estimate(clubs.game, clubs.panel, first_stage="logit")
    >>> fit.observations, round(float(fit.params["entry_cost"]))
    (19320, 9)
    """
    if datasets.available("warehouse_clubs"):
        return _real()
    game = choice.entry_game(players=3, market_size=_stand_in_sizes(), discount=DISCOUNT)
    equilibrium = choice.solve(game, published("estimates")["value"])
    panel = choice.simulate(equilibrium, markets=MARKETS, periods=YEARS, seed=0)
    panel["period"] += FIRST_YEAR - 1
    origin = (
        "The warehouse-club files are not on this machine, so this page uses a panel simulated "
        "from the published estimates, with a made-up chain of population classes."
    )
    return Application(game, panel, simulated=True, title=TITLE, origin=origin)


def _real() -> Application:
    sizes, panel = datasets.warehouse_club_sizes(), datasets.warehouse_clubs()
    game = choice.entry_game(players=3, market_size=sizes, discount=DISCOUNT)
    origin = (
        "This page uses the county panel from the replication package of Dearing and Blevins "
        "(2025)."
    )
    return Application(game, panel, simulated=False, title=TITLE, origin=origin)


def _stand_in_sizes() -> MarkovChain:
    """Our own slow chain between neighbouring classes, with the published long-run shares."""
    flow = 0.01 * np.minimum(SIZE_SHARES[:-1], SIZE_SHARES[1:])
    moves = (np.diag(flow, 1) + np.diag(flow, -1)) / SIZE_SHARES[:, None]
    return MarkovChain([1, 2, 3, 4, 5], moves + np.diag(1 - moves.sum(axis=1)))


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    real = _real()
    samples = BOOTSTRAP_SAMPLES if full else QUICK_SAMPLES
    described = sample_statistics(real.panel)
    estimates, errors, scenarios = [], [], []
    for method in ["npl", "epl"]:
        estimate = partial(choice.estimate, real.game, method=method, first_stage="logit")
        resampled = bootstrap(
            estimate, real.panel, replications=samples, seed=0, workers=workers, progress=progress
        )
        estimates += _estimate_checks(resampled.estimate, method)
        errors += _error_checks(resampled, method)
        scenarios += _scenario_checks(real, resampled.estimate, method)
    for method in ["nfxp", "mpec"]:  # other routes to the maximum that EPL finds
        estimates += _estimate_checks(choice.estimate(real.game, real.panel, method), "epl")
    section = partial(Section, evidence=Evidence.SOURCE)
    sections = [
        section(
            "The panel",
            "Sample statistics. Tolerance: rounding.",
            [Check("", n, value, described[n], rounding(3)) for n, value in _STATISTICS.items()],
            summarises_data=True,
        ),
        section(
            "Estimates",
            "NFXP and MPEC stand beside the published EPL estimates. Tolerance: one unit in the "
            "last printed digit, which is how far the authors' own estimates differ between "
            "starting values.",
            estimates,
            digits=4,
        ),
        section(
            "Bootstrap standard errors",
            f"Ours: {samples} samples of markets. Tolerance: {STANDARD_ERRORS} standard errors of "
            f"the difference from a bootstrap of {BOOTSTRAP_SAMPLES} samples, plus rounding.",
            errors,
            digits=4,
        ),
        section(
            "Counterfactual",
            "Means over 12 years from the counties' states in 2010. Ours are exact expectations; "
            f"the published figures average one simulation for each of {BOOTSTRAP_SAMPLES} "
            f"bootstrap samples. Tolerance: {STANDARD_ERRORS} standard errors of that average, "
            "plus rounding.",
            scenarios,
            digits=4,
        ),
    ]
    return Scorecard("Dearing and Blevins (2025): warehouse clubs", sections)


def _estimate_checks(fit: Estimate, method: str) -> list[Check]:
    theirs = published("estimates", method)["value"]
    group = fit.method.removesuffix(", bootstrap")
    return [Check(group, name, value, fit.params[name], 1e-4) for name, value in theirs.items()]


def _error_checks(resampled: Bootstrap, method: str) -> list[Check]:
    theirs, draws = published("estimates", method)["std_error"], resampled.draws.dropna()
    spread = partial(np.std, axis=0, ddof=1)
    tolerances = simulation_tolerance(spread, draws.to_numpy(), BOOTSTRAP_SAMPLES, digits=4)
    group = method.upper()
    errors = [
        Check(group, name, theirs[name], resampled.std_errors[name], tolerance)
        for name, tolerance in zip(draws.columns, tolerances, strict=True)
    ]
    return [*errors, left_out(group, resampled.draws)]


def _scenario_checks(real: Application, fit: Estimate, method: str) -> list[Check]:
    first_year = real.panel[real.panel["period"] == FIRST_YEAR]
    result = choice.counterfactual(real.game, fit.params, {"competition": 0.0}, starts=0)
    means = result.transition_path(YEARS, start=first_year).groupby("statistic").mean()
    means = means.rename(columns={"before": "as estimated", "after": "no competition"})
    rows = []
    for (scenario, name), (figure, error) in published("counterfactual", method).iterrows():
        row = f"{method.upper()}, {scenario}", name, figure, means.loc[name, scenario]
        rows.append(Check(*row, allowance(error / np.sqrt(BOOTSTRAP_SAMPLES), 4), std_error=0))
    return rows

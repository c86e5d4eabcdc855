"""Tables I to V, published and ours."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pygames import choice
from pygames.choice.statistics import sample_statistics
from pygames.core.arrays import Floats
from pygames.papers.aguirregabiria_mira import design
from pygames.papers.aguirregabiria_mira.experiments import MAX_ITERATIONS, STARTS, run_experiment
from pygames.papers.aguirregabiria_mira.published import published
from pygames.papers.patterns import left_out
from pygames.papers.scorecard import (
    MATCH,
    STANDARD_ERRORS,
    Check,
    Evidence,
    Scorecard,
    Section,
    rounding,
    simulation_tolerance,
)

QUICK_REPLICATIONS = 100
Draws = dict[int, pd.DataFrame]
_section = partial(Section, evidence=Evidence.SOURCE)


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    replications = design.REPLICATIONS if full else QUICK_REPLICATIONS
    studies = {
        k: run_experiment(k, replications=replications, seed=k, workers=workers, progress=progress)
        for k in design.EXPERIMENTS
    }
    draws = {k: study.draws for k, study in studies.items()}
    failed = left_out("all experiments", pd.concat(draws))
    unsettled = ", ".join(f"{table['unsettled', 'NPL'].sum():.0f}" for table in draws.values())
    sampling = (
        f"Ours: {replications:,} simulated samples an experiment. "
        f"Tolerance: {STANDARD_ERRORS} standard errors of the difference from a study of "
        f"{design.REPLICATIONS:,} samples, plus rounding."
    )
    conventions = (
        "'Explained' means that the figure is within its tolerance when computed as in the "
        "authors' program: 2S-Freq with its treatment of empty cells, 2S-Logit with one pooled "
        "logit, NPL stopped at 20 steps."
    )
    table_iv = (
        f"{sampling} {conventions} NPL runs still moving after {MAX_ITERATIONS} iterations are "
        f"kept at their last estimate; by experiment there are {unsettled}. Published fixed costs "
        "are shown as positive, and two entries as Table V implies: 0.379 for 1.379 (experiment "
        "5, 2S-Freq) and 0.122 for 0.132 (experiment 6, 2S-True)."
    )
    table_iii = (
        f"{sampling} The paper states no stopping rule; ours is that no estimate moves by 1e-4. "
        "'Explained' means that the published median lies between ours under the rules 1e-2 and "
        "1e-5."
    )
    sections = [
        table_i(),
        table_ii(),
        _section("Table III: median NPL iterations", table_iii, list(_iterations(draws)), digits=1),
        _section("Table IV: means and standard deviations", table_iv, [*_moments(draws), failed]),
        _section(
            "Table V: RMSE relative to 2S-True", f"{sampling} {conventions}", list(_rmse(draws))
        ),
    ]
    return Scorecard("Aguirregabiria and Mira (2007)", sections)


def table_i() -> Section:
    checks = []
    for k, row in published("I").iterrows():
        true = design.params(k)
        profit = true["market_size"] * np.log(3)
        ours = true["entry_cost"] / profit, 100 * true["competition"] * np.log(2) / profit
        for (name, figure), value, digits in zip(row.items(), ours, (2, 1), strict=True):
            checks.append(Check(f"Exp. {k}", name, figure, value, rounding(digits)))
    method = (
        "The table's own formulas, which take a monopolist's variable profit to be log 3; in the "
        "game that generates Table II it is 3. Tolerance: rounding."
    )
    return _section("Table I: the size of the parameters", method, checks, digits=2)


def table_ii() -> Section:
    samples, markets = 200, 1000
    checks = []
    for k, row in published("II").iterrows():
        equilibrium = choice.solve(design.game(), design.params(k))
        panel = choice.simulate(equilibrium, markets=samples * markets, periods=1, seed=k)
        parts = (panel.iloc[start : start + markets] for start in range(0, len(panel), markets))
        spread = pd.DataFrame([sample_statistics(part) for part in parts]).std()
        error = spread * np.sqrt(markets / design.MARKETS_DESCRIBED)
        exact, tolerance = equilibrium.describe(), STANDARD_ERRORS * error + rounding(3)
        checks += [
            Check(f"Exp. {k}", n, row[n], exact[n], tolerance[n], std_error=0) for n in row.index
        ]
    method = (
        f"Ours are exact; the published figures come from {design.MARKETS_DESCRIBED:,} simulated "
        f"markets. Tolerance: {STANDARD_ERRORS} standard errors of such a sample, plus rounding."
    )
    return _section("Table II: the steady states", method, checks)


def _iterations(draws: Draws) -> Iterator[Check]:
    median = partial(np.median, axis=0)
    for k, row in published("III").iterrows():
        for start in STARTS:
            counts = draws[k][f"iterations from {start}"].dropna()
            tolerance = simulation_tolerance(
                median, counts["ours"].to_numpy(), design.REPLICATIONS, 0
            )
            low, ours, high = counts[["loose", "ours", "tight"]].median()
            reason = f"other rules give {low:g} to {high:g}" if low <= row[start] <= high else ""
            yield Check(f"Exp. {k}", f"from {start}", row[start], ours, float(tolerance), reason)


def _moments(draws: Draws) -> Iterator[Check]:
    statistics = {
        "mean": lambda pairs: pairs[:, 0].mean(axis=0),
        "std": lambda pairs: pairs[:, 0].std(axis=0, ddof=1),
    }
    for (k, estimator), row in published("IV").iterrows():
        for name, statistic in statistics.items():
            yield from _judge(k, estimator, f"{name} of ", row[name], statistic, draws[k])


def _rmse(draws: Draws) -> Iterator[Check]:
    def relative(true: Floats, pairs: Floats) -> Floats:
        rmse = np.sqrt(((pairs - true) ** 2).mean(axis=0))
        return rmse[0] / rmse[1]

    for (k, estimator), row in published("V").iterrows():
        true = pd.Series(design.params(k))[design.REPORTED].to_numpy()
        yield from _judge(k, estimator, "", row, partial(relative, true), draws[k])


def _judge(
    experiment: int,
    estimator: str,
    prefix: str,
    figures: pd.Series,
    statistic: Callable[[Floats], Floats],
    draws: pd.DataFrame,
) -> Iterator[Check]:
    """`statistic` takes ``[replication, (the estimator, 2S-True), parameter]``."""

    def checks(version: str) -> list[Check]:
        columns = pd.MultiIndex.from_product([[version, "2S-True"], design.REPORTED])
        pairs = draws[list(columns)].dropna().to_numpy().reshape(-1, 2, len(design.REPORTED))
        tolerances = simulation_tolerance(statistic, pairs, design.REPLICATIONS, digits=3)
        return [
            Check(f"Exp. {experiment}, {estimator}", prefix + name, figures[name], ours, tolerance)
            for name, ours, tolerance in zip(
                design.REPORTED, statistic(pairs), tolerances, strict=True
            )
        ]

    variant = f"{estimator}, authors' program"
    as_described = checks(estimator)
    as_programmed = checks(variant) if variant in draws else as_described
    for ours, theirs in zip(as_described, as_programmed, strict=True):
        reason = f"their conventions give {theirs.ours:.3f}" if theirs.verdict == MATCH else ""
        yield replace(ours, explanation=reason)

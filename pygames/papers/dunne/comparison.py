"""The published tables beside ours, from simulated censuses."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pygames.core.monte_carlo import monte_carlo
from pygames.papers.dunne import analysis, design
from pygames.papers.dunne.published import LEVELS, published
from pygames.papers.patterns import Beside, Exploratory, Pattern
from pygames.papers.scorecard import Check, Scorecard, Section, rounding

SIMULATED = "Ours are from simulated data, calibrated to the published tables."
METHODS = ("likelihood", "moments")


def scorecard(*, full: bool = False, workers: int = -1, progress: bool | None = None) -> Scorecard:
    """Check what follows from the published tables alone, and judge the rest by its signs."""
    solved = {name: design.equilibrium(name) for name in design.PROFESSIONS}
    count = 200 if full else 2
    study = monte_carlo(_one_census, replications=count, seed=0, workers=workers, progress=progress)
    truth = solved["dentists"].params
    policies = analysis.subsidies(design.true_model("dentists"), truth)
    start = analysis.prepare("dentists", design.census("dentists", seed=0)).panel
    targeted = analysis.targeted_cost(policies["entry_subsidy"], start)
    sections = [
        _arithmetic(),
        _table_4(study.draws.mean(), count),
        _table_6({name: each.to_frame() for name, each in solved.items()}),
        _tables_9_and_10(policies["entry_subsidy"].percent_changes()),
        _table_11(analysis.cost_benefit(policies, start), targeted),
    ]
    return Scorecard("Dunne, Klimek, Roberts and Xu (2013), on simulated data", sections)


def _one_census(rng: np.random.Generator) -> dict[str, Any]:
    studies = {
        name: analysis.prepare(name, design.census(name, rng)) for name in design.PROFESSIONS
    }
    fits = {name: partial(study.estimate) for name, study in studies.items()}
    fits["shortage"] = partial(studies["dentists"].estimate, shortage=True)
    return {
        f"{sample}, {pool}, {method}": fit(pool, method)
        for sample, fit in fits.items()
        for pool in ("internal", "external")
        for method in METHODS
    }


def _arithmetic() -> Section:
    """With exponential fixed costs, a change of c in VC takes an exit probability p to p^(1+c)."""
    six, ten, checks = published(6).loc["dentists"], published(10), []
    for n in six.index.intersection(ten.index):
        for level in LEVELS:
            chance = six.loc[n, f"exit_{level}"] + rounding(3) * np.array([[0], [-1], [1]])
            change = ten.loc[n, f"value_{level}"] + rounding(2) * np.array([0, -1, 1])
            implied = 100 * (chance ** (change / 100) - 1)
            room = np.abs(implied - implied[0, 0]).max() + rounding(2)
            figure = ten.loc[n, f"exit_{level}"]
            checks.append(Check(level, f"n = {n:g}", figure, implied[0, 0], room))
    method = (
        "The percentage change in exit, from the published Table 6 and the published change in VC, "
        "by the model's formula. No simulation enters. Tolerances are from rounding."
    )
    return Section("Table 10 from Table 6", method, checks, digits=2)


def _table_4(means: pd.Series, count: int) -> Section:
    four, checks = published(4), list[Check]()
    for (sample, pool, parameter), row in four.iterrows():
        for method in METHODS:
            ours = means[f"{sample}, {pool}, {method}", parameter]
            checks.append(Beside(f"{sample}, {pool}", f"{parameter}, {method}", row[method], ours))
    figures = {(c.group, c.item): np.array([c.published, c.ours]) for c in checks}
    for name, kind in {"dentists": Pattern, "chiropractors": Exploratory}.items():
        for method in METHODS:
            alpha = f"alpha, {method}"
            pools = figures[f"{name}, external", alpha] - figures[f"{name}, internal", alpha]
            item = f"external less internal {alpha}, less half the published gap"
            checks.append(kind(f"pattern, {name}", item, *(pools - pools[0] / 2)))
    method = (
        f"{SIMULATED} Means over {count} censuses. The internal-pool likelihood estimates are "
        "(nearly) our true values, so they test only recovery. The external ones are not fitted. "
        "For dentists, our external alpha by moments is far above the published one; the slides "
        "do not list the study's moments. A gap between pools counts if it is at least half the "
        "published one, since the sign of a smaller one can turn on the sample."
    )
    return Section("Table 4: costs", method, checks)


def _table_6(frames: dict[str, pd.DataFrame]) -> Section:
    checks: list[Check] = []
    for name, frame in frames.items():
        six = published(6).loc[name]
        ends = six.index[[0, -1]]
        for move in ("exit", "entry"):
            ours = design.at_points(frame, f"{move}_probability", ends)
            for level in LEVELS:
                pairs, group = (
                    np.c_[six.loc[ends, f"{move}_{level}"], ours[level]],
                    f"{name}, {move}",
                )
                checks += [
                    Beside(group, f"{level}, n = {n:g}", *pairs[k]) for k, n in enumerate(ends)
                ]
                checks.append(Pattern(group, f"{level}, change with n", *(pairs[1] - pairs[0])))
    method = (
        f"{SIMULATED} Three profit levels were fitted to the exit probabilities; none to entry."
    )
    return Section("Table 6: probabilities", method, checks)


def _tables_9_and_10(changes: pd.DataFrame) -> Section:
    columns = {
        "entry_value": (9, "value"),
        "entry_probability": (9, "entry"),
        "continuation_value": (10, "value"),
        "exit_probability": (10, "exit"),
    }
    checks: list[Check] = []
    for column, (table, stem) in columns.items():
        theirs, ours = published(table), design.at_points(changes, column, [1, 5, 9])
        for (n, level), figure in ours.stack().items():
            item = f"{level}, n = {n}"
            checks.append(Pattern(column, item, theirs.loc[n, f"{stem}_{level}"], figure))
    # The slides do not name the entry cost's distribution. Table 9 tells two candidates apart.
    before, nine = published(6).loc["dentists"].loc[1, "entry_low"], published(9).loc[1]
    alpha = design.PROFESSIONS["dentists"].params
    old, new = alpha["alpha"], alpha["alpha_shortage"]
    for name, family in {"chi-squared": stats.chi2, "exponential": partial(stats.expon, 0)}.items():
        after = family(new).cdf(family(old).ppf(before) * (1 + nine["value_low"] / 100))
        item = f"low, n = 1, if {name}"
        checks.append(
            Beside("entry, from Table 6", item, nine["entry_low"], 100 * (after / before - 1))
        )
    method = f"{SIMULATED} Percentage changes after the entry subsidy; only signs are judged."
    return Section("Tables 9 and 10: an entry subsidy", method, checks, digits=2)


def _table_11(ours: pd.DataFrame, targeted: dict[str, float]) -> Section:
    theirs, policies = published(11), ["entry_subsidy", "fixed_cost_subsidy"]
    checks: list[Check] = [
        Beside(column, row, theirs.loc[row, column], ours.loc[row, column])
        for column in theirs
        for row in theirs[column].dropna().index
    ]
    effects = [table[policies].sub(table["benchmark"], axis=0) for table in (theirs, ours)]
    for policy in policies:
        for row in ("entrants", "exits", "net_change"):
            checks.append(
                Pattern(f"effect of {policy}", row, *(e.loc[row, policy] for e in effects))
            )
    costs = [table.loc["cost_per_firm", policies] for table in (theirs, ours)]
    gaps = (cost.iloc[1] - cost.iloc[0] for cost in costs)
    item = "cost per firm: fixed cost less entry"
    checks.append(Exploratory("ranking", item, next(gaps), next(gaps)))
    group = "entry subsidy, paid to added entrants only"
    checks += [Beside(group, k, theirs.loc[k, "entry_subsidy"], v) for k, v in targeted.items()]
    method = (
        f"{SIMULATED} One period on from a simulated census. Our cost is the outlay that would "
        "shift the whole distribution, and reverses the study's ranking. Paying only the entrants "
        "that the subsidy adds comes near the published costs. We tried that after seeing the "
        "miss, and the slides do not say how theirs are counted, so it is not judged. We leave out "
        "the column 'Expand Program', a policy that the slides do not define."
    )
    return Section("Table 11: two subsidies", method, checks)

"""Take a census through the study's steps: profit, states, costs, fit and two subsidies."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pygames import turnover
from pygames.core.arrays import Floats, Params
from pygames.core.errors import DataError
from pygames.core.estimate import Estimate
from pygames.data.chains import estimate_chain
from pygames.data.fixed_effects import regress_within
from pygames.papers.dunne import design
from pygames.turnover.costs import CostFamily
from pygames.turnover.counterfactuals import Counterfactual
from pygames.turnover.equilibrium import expected_flows
from pygames.turnover.model import primitives

SHIFTERS = ("population", "wage", "income")
FIXED_COST_CUT = 0.08
# Our guess at "Expand Program": the mean entry cost that adds the published number of entrants.
EXPANDED_ALPHA = 1.3
AREAS = {0: "ordinary", 1: "shortage"}
SIZES = {"1": 1, "2-3": 3, "4-5": 5, "6-10": 10, "11+": np.inf}  # the most firms in each group


@dataclass(frozen=True, eq=False)
class Study:
    """What :func:`prepare` returns.

    Attributes
    ----------
    profession : str
    panel : pandas.DataFrame
        The census, with the fitted ``index`` and ``effect``, and their classes ``z`` and ``f``.
    slopes : pandas.Series
        The coefficients of the fixed-effects regression.

    Examples
    --------
    >>> from pygames.papers import dunne
    >>> study = dunne.prepare("chiropractors", dunne.census("chiropractors", seed=0))
    >>> study.model()
    Model(750 states of f, z, firms; parameters alpha, sigma)
    >>> study.estimate("internal", "moments").params.round(1).to_dict()
    {'alpha': 1.3, 'sigma': 0.3}
    """

    profession: str
    panel: pd.DataFrame
    slopes: pd.Series

    def model(self, shortage: bool = False) -> turnover.Model:
        """The game with the estimated profits and chain, and Table 2's internal pool."""
        panel, rivals = self.panel, design.rival_terms(self.profession, [1]).columns
        means = panel.groupby("z")["index"].mean(), panel.groupby("f")["effect"].mean()
        profit = partial(design.profit_at, self.profession, self.slopes[rivals], *means)
        return design.game(self.profession, profit, estimate_chain(panel, "z"), shortage)

    def estimate(self, pool: str, method: str, shortage: bool = False, **options: Any) -> Estimate:
        """One estimate of Table 4. Options go to :func:`pygames.turnover.estimate`."""
        panel = self.panel.rename(columns={pool: "potential_entrants"})
        model = replace(self.model(shortage), potential_entrants="observed")
        options.setdefault("values", "fixed_point")
        return turnover.estimate(model, panel, method, **options)


def regressors(profession: str, census: pd.DataFrame) -> pd.DataFrame:
    """The terms in the number of firms, and a quadratic in the shifters about their means.

    Examples
    --------
    >>> from pygames.papers import dunne
    >>> terms = dunne.regressors("chiropractors", dunne.census("chiropractors", seed=0))
    >>> list(terms.filter(like="wage"))
    ['wage', 'population*wage', 'wage*wage', 'wage*income']
    """
    shifters = census[list(SHIFTERS)] - census[list(SHIFTERS)].mean()
    pairs = combinations_with_replacement(SHIFTERS, 2)
    products = pd.DataFrame({f"{a}*{b}": shifters[a] * shifters[b] for a, b in pairs})
    rivals = design.rival_terms(profession, census["firms"]).set_axis(census.index)
    return pd.concat([rivals, shifters, products], axis=1)


def prepare(profession: str, census: pd.DataFrame) -> Study:
    """Regress profit with market effects; cut the index in ten classes, the effects in three.

    Examples
    --------
    >>> from pygames.papers import dunne
    >>> study = dunne.prepare("chiropractors", dunne.census("chiropractors", seed=0))
    >>> study.panel[["z", "f"]].nunique().to_dict()
    {'z': 10, 'f': 3}
    >>> print(study.slopes["n=1"].round(2))  # the true effect of being alone is 0.0613
    0.06
    """
    terms, seen = regressors(profession, census), census["profit"].notna().to_numpy()
    market, labels = pd.factorize(census["market"])
    profit, names = census[["profit"]].to_numpy()[seen], list(terms)
    fit = regress_within(profit, terms.to_numpy()[seen], market[seen], len(labels), names, "market")
    slopes, effects = pd.Series(fit.slopes[:, 0], names), fit.effects[:, 0]
    shifters = terms.columns.difference(design.rival_terms(profession, [1]).columns)
    index = terms[shifters] @ slopes[shifters]
    classes = {
        "z": 1 + pd.qcut(index, design.CLASSES, labels=False),
        "f": 1 + pd.qcut(effects, 3, labels=False)[market],
    }
    return Study(profession, census.assign(index=index, effect=effects[market], **classes), slopes)


def describe(census: pd.DataFrame) -> pd.DataFrame:
    """Table 1: means by quartile of population, over the markets that have a practice.

    ``entry`` and ``exit`` are a market's entrants and exits, as shares of its practices before.

    Examples
    --------
    >>> from pygames.papers import dunne
    >>> table = dunne.describe(dunne.census("chiropractors", seed=0))
    >>> table["entry"].round(1).to_dict()
    {1: 0.5, 2: 0.5, 3: 0.4, 4: 0.4}
    """
    rows = census[(census["firms"] > 0) & census["entrants"].notna()]
    rows = rows.assign(entry=rows["entrants"] / rows["firms"], exit=rows["exits"] / rows["firms"])
    quartile = (1 + pd.qcut(rows["population"], 4, labels=False)).rename("quartile")
    return rows.groupby(quartile)[["population", "firms", "entry", "exit"]].mean()


def structure_fit(
    solved: turnover.Equilibrium, panel: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tables 7 and 8: the shares of markets by size, and the mean size in each class ``z``.

    The model starts each market from its first census, and is compared with all the later ones.
    Markets with no practice are left out, as Table 7 has no row for them. ``panel`` is a
    ``Study.panel``, with a row for every market in every census.

    Examples
    --------
    >>> from pygames import turnover
    >>> from pygames.papers import dunne
    >>> study = dunne.prepare("chiropractors", dunne.census("chiropractors", seed=0))
    >>> solved = turnover.solve(study.model(), study.estimate("internal", "moments").params)
    >>> shares, sizes = dunne.structure_fit(solved, study.panel)
    >>> shares.loc["ordinary", "2-3"].round(1).to_dict()
    {'data': 0.4, 'model': 0.4}
    """
    periods = panel["period"].nunique()
    if periods < 2 or (panel.groupby("market").size() != periods).any():
        raise DataError("The panel needs every market in each of two or more censuses.")
    model, first = solved.model, panel["period"] == panel["period"].min()
    states = model.states

    def counted(rows: pd.DataFrame) -> Floats:
        return np.bincount(model.state_index(rows), minlength=len(states)).astype(float)

    markets, predicted = counted(panel[first]), np.zeros(len(states))
    for _ in range(periods - 1):
        markets = solved.transition.T @ markets
        predicted += markets
    counts = pd.DataFrame({"data": counted(panel[~first]), "model": predicted})
    counts = counts.mul(states["firms"] > 0, axis=0)

    area = states.get("shortage", 0 * states["z"]).map(AREAS).rename("sample")
    size = pd.cut(states["firms"], [0, *SIZES.values()], labels=list(SIZES))
    by_size = counts.groupby([area, size], observed=True).sum()
    by_class = [area, states["z"].astype(int)]
    firms = counts.mul(states["firms"], axis=0).groupby(by_class).sum()
    return by_size / counts.groupby(area).sum(), firms / counts.groupby(by_class).sum()


def subsidies(model: turnover.Model, params: Params) -> dict[str, Counterfactual]:
    """Table 11's policies: the entry costs of shortage areas, lower fixed costs, and our guess."""
    before = turnover.solve(model, {name: params[name] for name in model.parameters})
    changes = {
        "entry_subsidy": {"alpha": params["alpha_shortage"]},
        "fixed_cost_subsidy": {"sigma": (1 - FIXED_COST_CUT) * params["sigma"]},
        "expand_program": {"alpha": EXPANDED_ALPHA},
    }
    return {k: turnover.counterfactual(model, before, v, steps=1) for k, v in changes.items()}


def targeted_cost(policy: Counterfactual, panel: pd.DataFrame) -> dict[str, float]:
    """What an entry subsidy would cost if only the entrants that it adds were paid."""
    start, after = _ordinary_rows(panel), policy.after
    states = after.model.state_index(start)
    ranks = np.array([solved.entry_probability[0, states] for solved in (policy.before, after)])
    # A chi-squared's partial mean is its mean times the distribution with two more degrees.
    old, new = (
        np.diff(alpha * stats.chi2.cdf(stats.chi2.ppf(ranks, alpha), alpha + 2), axis=0)[0]
        for alpha in (policy.before.params["alpha"], after.params["alpha"])
    )
    outlay = np.mean(primitives(after.model).mean_pool()[states] * (old - new))
    gain = policy.summary(start)["change"]
    return {"cost_per_entrant": outlay / gain["entrants"], "cost_per_firm": outlay / gain["firms"]}


def _ordinary_rows(panel: pd.DataFrame) -> pd.DataFrame:
    return panel[(panel.get("shortage", 0) == 0) & panel["entrants"].notna()]


def _outlay(policy: Counterfactual, start: pd.DataFrame) -> float:
    """Payers times the fall in E[cost | cost ≤ cut-off], at the new cut-off, per market."""
    after, game = policy.after, primitives(policy.after.model)
    old, new = dict(policy.before.params), dict(after.params)
    states, visits = np.unique(game.space.read(start), return_counts=True)
    columns = game.space.at(states)
    entry_cost, exit_cost = game.costs
    entrants, exits = (flow[states] for flow in expected_flows(after))
    margins = [(entry_cost, game.discount * after.entry_value[0, states], entrants)]
    if not game.has_scrap_value:
        margins.append((exit_cost, after.continuation_value[0, states], columns["firms"] - exits))
    changed = {name for name in old if old[name] != new[name]}
    if changed - {name for cost, *_ in margins for name in cost.parameters}:
        return np.nan

    def mean_paid(cost: CostFamily, params: dict[str, float], cutoff: Floats) -> Floats:
        draw, limit = cost.at(params, columns), cutoff[:, None]
        return (limit - draw.shortfall(limit) / np.maximum(draw.cdf(limit), 1e-300))[:, 0]

    total = 0.0
    for cost, cutoff, payers in margins:
        if changed & set(cost.parameters):
            fall = mean_paid(cost, old, cutoff) - mean_paid(cost, new, cutoff)
            total += float(visits @ np.where(payers == 0, 0, payers * fall))
    return total / len(start)


def cost_benefit(policies: dict[str, Counterfactual], panel: pd.DataFrame) -> pd.DataFrame:
    """Table 11: one period on from the states of the markets outside shortage areas.

    Costs follow a rule that we inferred from the published table. The outlay is the number of
    firms that pay a cost, times the fall in its mean below the new cut-off. A government would pay
    more, which :meth:`pygames.turnover.Counterfactual.summary` counts. The rule covers entry costs
    and fixed costs, so the cost of any other change is missing.

    Examples
    --------
    >>> from pygames import turnover
    >>> from pygames.papers import dunne
    >>> study = dunne.prepare("chiropractors", dunne.census("chiropractors", seed=0))
    >>> baseline = {"alpha": 1.367, "sigma": 0.275}
    >>> policy = turnover.counterfactual(study.model(), baseline, {"alpha": 1.2}, steps=1)
    >>> table = dunne.cost_benefit({"entry_subsidy": policy}, study.panel)
    >>> table.loc["entrants"].round(1).to_dict()
    {'benchmark': 1.2, 'entry_subsidy': 1.4}
    """
    start = _ordinary_rows(panel)

    def column(solved: turnover.Equilibrium, means: pd.Series) -> dict[str, float]:
        firms = solved.model.states["firms"].to_numpy()
        chances = solved.transition[solved.model.state_index(start)].mean(axis=0)
        return {
            "one_firm": chances[firms == 1].sum(),
            "at_most_3": chances[firms <= 3].sum(),
            "at_most_5": chances[firms <= 5].sum(),
            "entrants": means["entrants"],
            "exits": means["exits"],
            "net_change": means["entrants"] - means["exits"],
            "cost_per_entrant": np.nan,
            "cost_per_firm": np.nan,
        }

    table = {}
    for name, policy in policies.items():
        summary = policy.summary(start)
        table["benchmark"] = column(policy.before, summary["before"])
        table[name] = column(policy.after, summary["after"])
        outlay, gain = _outlay(policy, start), summary["change"]
        per_unit = outlay / gain.where(gain.abs() > 1e-9)
        table[name]["cost_per_firm"] = per_unit["firms"]
        if name in ("entry_subsidy", "expand_program"):
            table[name]["cost_per_entrant"] = per_unit["entrants"]
    return pd.DataFrame(table)

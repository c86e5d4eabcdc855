"""Judge the published tables against each other, and against simulated censuses."""

from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pygames.core.monte_carlo import monte_carlo
from pygames.papers.dunne import analysis, design
from pygames.papers.dunne.tables import LEVELS, published
from pygames.papers.scorecard import (
    Beside,
    Check,
    Evidence,
    Exploratory,
    Pattern,
    Scorecard,
    Section,
)
from pygames.papers.tolerances import allowance, rounding
from pygames.turnover.counterfactuals import Counterfactual
from pygames.turnover.equilibrium import find_equilibrium

SIMULATED = "Ours are from simulated data, calibrated to the published tables."
ONE_CENSUS = (
    "A published figure is from one census, so a tolerance is four standard deviations of its "
    "distance from our mean, plus rounding."
)
CALIBRATED, INFERRED = "used to calibrate our design", "used to infer the rule"
FAMILY = "used to infer that entry costs are chi-squared"
METHODS = ("likelihood", "moments")
RECOVERED = {"shortage": "dentists", "chiropractors": "chiropractors"}
LARGER = 16


def scorecard(*, full: bool = False, workers: int = -1, progress: bool | None = None) -> Scorecard:
    """Check the published tables against each other, and against simulated censuses."""
    run = partial(monte_carlo, workers=workers, progress=progress)
    draws = run(_one_census, replications=200 if full else 6, seed=0).draws
    large = run(_large_census, replications=20, seed=1).draws if full else None
    frames = {name: design.equilibrium(name).to_frame() for name in design.PROFESSIONS}
    return compare(draws, frames, _policies()["entry_subsidy"].percent_changes(), large)


def compare(
    draws: pd.DataFrame,
    frames: dict[str, pd.DataFrame],
    changes: pd.DataFrame,
    large: pd.DataFrame | None = None,
) -> Scorecard:
    """The rows, from each census's figures, the equilibria, and the entry subsidy's effects."""
    sections = [
        _arithmetic(),
        _entry_family(),
        _table_1(draws),
        _recovery(draws, large),
        _table_4(draws),
        _table_6(frames),
        _tables_7_and_8(draws),
        _tables_9_and_10(changes),
        _table_11(draws),
    ]
    return Scorecard("Dunne, Klimek, Roberts and Xu (2013), on simulated data", sections)


@cache
def _policies() -> dict[str, Counterfactual]:
    return analysis.subsidies(design.true_model("dentists"), design.equilibrium("dentists").params)


def _one_census(rng: np.random.Generator) -> dict[str, Any]:
    dentists, chiropractors = (
        analysis.prepare(name, design.census(name, rng)) for name in design.PROFESSIONS
    )
    samples = {"dentists": dentists, "shortage": dentists, "chiropractors": chiropractors}
    estimates = {
        f"{sample}, {pool}, {method}": study.estimate(pool, method, sample == "shortage")
        for sample, study in samples.items()
        for pool in ("internal", "external")
        for method in METHODS
    }
    params, panel = estimates["shortage, internal, likelihood"].params, dentists.panel
    solved = find_equilibrium(dentists.model(True), params, design.equilibrium("dentists"))
    markets = {name: panel[panel["shortage"] == k] for k, name in analysis.AREAS.items()}
    markets["chiropractors"] = chiropractors.panel
    tables = dict(zip((7, 8), analysis.structure_fit(solved, panel), strict=True))
    tables[1] = pd.concat({name: analysis.describe(rows) for name, rows in markets.items()})
    figures = {f"Table {number}": _figures(table) for number, table in tables.items()}
    eleven = _figures(analysis.cost_benefit(_policies(), panel).T)
    return estimates | figures | {"Table 11": eleven[_figures(published(11).T).dropna().index]}


def _large_census(rng: np.random.Generator) -> dict[str, Any]:
    """The estimates from many censuses pooled, in which a small-sample bias should vanish."""
    estimates = {}
    for sample, profession in RECOVERED.items():
        pooled = pd.concat([design.census(profession, rng) for _ in range(LARGER)])
        pooled["market"] = np.arange(len(pooled)) // design.CENSUSES
        study = analysis.prepare(profession, pooled.reset_index(drop=True))
        for method in METHODS:
            found = study.estimate("internal", method, sample == "shortage")
            estimates[f"{sample}, internal, {method}"] = found
    return estimates


def _figures(table: pd.DataFrame) -> pd.Series:
    """Each figure of a table, under a name such as "ordinary, 4, firms"."""
    rows = table.index.to_frame().astype(str).agg(", ".join, axis=1)
    return pd.Series(table.to_numpy().ravel(), [f"{r}, {c}" for r in rows for c in table])


def _judged(name: str, figure: float, draws: pd.Series, digits: int = 3) -> Check:
    allowed = allowance(draws.std() * np.sqrt(1 + 1 / len(draws)), digits)
    return Check.of_mean(name, figure, draws, tolerance=allowed, inputs_guessed=True)


def _described(name: str, figure: float, draws: pd.Series, digits: int, used: bool) -> Check:
    """A statistic of the census, which is a test unless we used it or it rests on few markets."""
    if used or name.startswith("shortage"):
        note = CALIBRATED if used else "too few markets to judge"
        return Beside.of_mean(name, figure, draws, explanation=note)
    return _judged(name, figure, draws, digits)


def _arithmetic() -> Section:
    """With exponential fixed costs, a change of c in VC takes an exit probability p to p^(1+c)."""
    six, ten, checks = published(6).loc["dentists"], published(10), []
    for n in six.index.intersection(ten.index):
        for level in LEVELS:
            chance = six.loc[n, f"exit_{level}"] + rounding(3) * np.array([[0], [-1], [1]])
            change = ten.loc[n, f"value_{level}"] + rounding(2) * np.array([0, -1, 1])
            implied = 100 * (chance ** (change / 100) - 1)
            allowed = np.abs(implied - implied[0, 0]).max() + rounding(2)
            figure = ten.loc[n, f"exit_{level}"]
            checks.append(Check(level, f"n = {n:g}", figure, implied[0, 0], allowed, std_error=0))
    method = (
        "The percentage change in exit, from the published Table 6 and the published change in VC, "
        "by the model's formula. No simulation enters. Tolerances are from rounding."
    )
    return Section("Table 10 from Table 6", method, checks, digits=2, evidence=Evidence.SOURCE)


def _entry_family() -> Section:
    before, nine = published(6).loc["dentists"].loc[1, "entry_low"], published(9).loc[1]
    alpha, checks = design.PROFESSIONS["dentists"].params, list[Check]()
    old, new = alpha["alpha"], alpha["alpha_shortage"]
    for name, family in {"chi-squared": stats.chi2, "exponential": partial(stats.expon, 0)}.items():
        after = family(new).cdf(family(old).ppf(before) * (1 + nine["value_low"] / 100))
        rise = 100 * (after / before - 1)
        checks.append(Beside("low, n = 1", name, nine["entry_low"], rise, explanation=FAMILY))
    method = (
        "The percentage change in entry, from the published Tables 4 and 6 and the published "
        "change in VE, under two distributions of the entry cost. The slides name none."
    )
    return Section("Table 9 from Table 6", method, checks, digits=2, evidence=Evidence.SOURCE)


def _table_1(draws: pd.DataFrame) -> Section:
    theirs, ours = _figures(published(1)[["firms", "entry", "exit"]]), draws["Table 1"]
    used = "chiropractors, 1, firms", "chiropractors, 4, firms"
    checks = [
        _described(name, figure, ours[name], 2 if name.endswith("firms") else 3, name in used)
        for name, figure in theirs.items()
    ]
    gaps = (
        sum((each[f"shortage, {q}, firms"] - each[f"ordinary, {q}, firms"]) / 4 for q in "1234")
        for each in (theirs, ours)
    )
    checks.append(Exploratory.of_mean("shortage less ordinary, firms", *gaps))
    method = (
        f"{SIMULATED} Means over {len(draws)} censuses, by quartile of population. Entry and exit "
        "are shares of a market's practices, and nothing was fitted to them. The numbers of firms "
        f"follow in part from our first census, which was calibrated. {ONE_CENSUS}"
    )
    return Section("Table 1: the markets", method, checks)


def _recovery(draws: pd.DataFrame, large: pd.DataFrame | None) -> Section:
    checks = []
    for (sample, profession), method in product(RECOVERED.items(), METHODS):
        for parameter, truth in design.PROFESSIONS[profession].params.items():
            key, note = (f"{sample}, internal, {method}", parameter), ""
            if large is not None:
                mean, error = large[key].mean(skipna=False), large[key].sem()
                if abs(mean - truth) <= allowance(error, 3):
                    note = f"small-sample bias; {LARGER} times the markets give {mean:.3f}"
            name, ours = f"{profession}, {parameter}, {method}", draws[key]
            allowed = allowance(ours.sem(), 3)
            checks.append(Check.of_mean(name, truth, ours, tolerance=allowed, explanation=note))
    method = (
        f"Means over {len(draws)} censuses, simulated at the published likelihood estimates for "
        "the internal pool (panels B and C). Both of our estimators should return those. A "
        "tolerance is four standard errors of our mean, plus rounding. Values are averaged over "
        "few visits to each state, which biases the estimates. That explains a miss only if the "
        f"mean over censuses with {LARGER} times the markets is within its own tolerance."
    )
    return Section("Table 4: costs", method, checks, evidence=Evidence.RECOVERY)


def _table_4(draws: pd.DataFrame) -> Section:
    four, checks = published(4).sort_index(), list[Check]()
    for (sample, pool, parameter), row in four.iterrows():
        for method in METHODS:
            ours, name = draws[f"{sample}, {pool}, {method}", parameter], f"{parameter}, {method}"
            if pool == "external" or sample == "dentists":  # the others are recovery
                checks.append(Beside.of_mean(f"{sample}, {pool}, {name}", row[method], ours))
            if pool == "external" and parameter != "sigma":
                gap = row[method] - four.loc[(sample, "internal", parameter), method]
                ours = ours - draws[f"{sample}, internal, {method}", parameter]
                checks.append(_judged(f"{sample}, external less internal, {name}", gap, ours))
    method = (
        f"{SIMULATED} Means over {len(draws)} censuses, of estimates that take the wrong pool, or "
        'one alpha for all dentists; "shortage" is panel B. Their levels follow from the costs '
        "that we put in, so only the effect of the pool is judged. The slides do not list the "
        f"study's moments, so ours may be others. {ONE_CENSUS}"
    )
    return Section("Table 4: the two pools", method, checks)


def _table_6(frames: dict[str, pd.DataFrame]) -> Section:
    checks: list[Check] = []
    for name, frame in frames.items():
        six = published(6).loc[name]
        ends = six.index[[0, -1]]
        for move in ("exit", "entry"):
            ours = design.at_points(frame, f"{move}_probability", ends)
            group, note = f"{name}, {move}", CALIBRATED if move == "exit" else ""
            for level in LEVELS:
                pairs = np.c_[six.loc[ends, f"{move}_{level}"], ours[level]]
                checks += [
                    Beside(group, f"{level}, n = {n:g}", pairs[k, 0], pairs[k, 1], explanation=note)
                    for k, n in enumerate(ends)
                ]
                checks.append(Pattern(group, f"{level}, change with n", *(pairs[1] - pairs[0])))
    method = (
        f"{SIMULATED} Three profit levels were fitted to the exit probabilities; none to entry."
    )
    return Section("Table 6: probabilities", method, checks)


def _tables_7_and_8(draws: pd.DataFrame) -> Section:
    checks, used = list[Check](), ("ordinary, 1, data", "ordinary, 10, data")
    for number, (label, digits) in {7: ("share with n =", 3), 8: ("firms in class", 2)}.items():
        for key, figure in _figures(published(number)).items():
            name, ours = key.replace(", ", f", {label} ", 1), draws[f"Table {number}", key]
            if key.endswith("model"):
                checks.append(Beside.of_mean(name, figure, ours))
            else:
                checks.append(_described(name, figure, ours, digits, number == 8 and key in used))
    method = (
        f"{SIMULATED} Means over {len(draws)} censuses. Our first census is calibrated to Table "
        "8's lowest and highest class, with the others interpolated; nothing was fitted to Table "
        "7. Our model is solved at each census's estimates, and run on from its first states. The "
        f"slides do not say how the study's is run, so only the data are judged. {ONE_CENSUS}"
    )
    return Section("Tables 7 and 8: fit", method, checks)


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
        for n, level in product(ours.index, LEVELS):
            item, figure = f"{level}, n = {n}", ours.loc[n, level]
            kind = Beside if (stem, n, level) == ("entry", 1, "low") else Pattern
            note = FAMILY if kind is Beside else ""
            printed = theirs.loc[n, f"{stem}_{level}"]
            checks.append(kind(column, item, printed, figure, explanation=note))
    method = f"{SIMULATED} Percentage changes after the entry subsidy; only signs are judged."
    return Section("Tables 9 and 10: an entry subsidy", method, checks, digits=2)


def _table_11(draws: pd.DataFrame) -> Section:
    theirs, ours = _figures(published(11).T).dropna(), draws["Table 11"]

    def effect(figures: Any, policy: str, row: str) -> Any:
        return figures[f"{policy}, {row}"] - figures[f"benchmark, {row}"]

    def outlays(policy: str, unit: str = "firm") -> list[Any]:
        row = "net_change" if unit == "firm" else "entrants"
        return [c[f"{policy}, cost_per_{unit}"] * effect(c, policy, row) for c in (theirs, ours)]

    checks: list[Check] = [
        Beside.of_mean(name, figure, ours[name], explanation=INFERRED * ("cost_per" in name))
        for name, figure in theirs.items()
        if not name.startswith("expand_program")
    ]
    for policy in ("entry_subsidy", "fixed_cost_subsidy"):
        checks.append(Beside.of_mean(f"outlay, {policy}", *outlays(policy), explanation=INFERRED))
        for row in ("entrants", "exits", "net_change"):
            effects = (effect(figures, policy, row) for figures in (theirs, ours))
            checks.append(Pattern.of_mean(f"effect of {policy}, {row}", *effects))
    added = (effect(figures, "expand_program", "entrants") for figures in (theirs, ours))
    checks.append(Beside.of_mean("expand_program, added entrants", *added, explanation=CALIBRATED))
    for unit in ("entrant", "firm"):
        name = f"expand_program, outlay from cost_per_{unit}"
        checks.append(_judged(name, *outlays("expand_program", unit)))
    method = (
        f"{SIMULATED} One period on from the ordinary markets of {len(draws)} censuses, at the "
        "true costs. Of the effects, only signs are judged. Our rule for outlays is inferred: the "
        "firms that pay a cost, times the fall in its mean below the new cut-off. We found it "
        "after two other accounts, and chose among four forms of it. The two outlays were used "
        "for that, so neither they nor the costs that follow from them are judged. Only 'Expand "
        "Program' was not used, and it is no clean test: the slides do not define it, and its two "
        "costs imply two outlays. We take it for a deeper cut in entry costs. "
        f"{ONE_CENSUS}"
    )
    return Section("Table 11: two subsidies", method, checks)

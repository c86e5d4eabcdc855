"""Tables 3, 6 and 8 beside the solved game, and beside Table 3's logit carried forward.

They depend on inputs that the slides do not give, such as the discount factor and the covariates'
distribution, so a miss is "not reproduced". That Lin's baseline simulates the logit is an
inference, and the figures from which it was drawn are shown but not judged.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pygames import choice
from pygames.core.arrays import Floats
from pygames.papers.lin import scenarios
from pygames.papers.lin.design import MARKETS, PERIODS, logit_variables, model, params
from pygames.papers.lin.published import QUALITIES, YEARS, published
from pygames.papers.lin.reduced_form import published_rule
from pygames.papers.lin.scenarios import HORIZON, as_table_8
from pygames.papers.lin.structure import FIT, influence, long_run, panel_terms, state_terms
from pygames.papers.patterns import Beside
from pygames.papers.scorecard import STANDARD_ERRORS, Check, Evidence, Section, rounding

# Our samples are this many times Lin's.
MULTIPLE = 10
POLICIES = ["growth", "ban", "entry"]
BASELINES = {"baseline": "the solved baseline", "rule": "the first-stage rule"}
# Growth starts in year 6, yet these figures of Table 8 already differ from the baseline's.
EARLY = list(product([1, 5], ["homes", "0 homes"]))
USED = "used to infer that the baseline simulates the first stage"


class Results(NamedTuple):
    """Our figures. Each `_errors` holds the standard errors of a simulation of Lin's size."""

    logit: pd.DataFrame  # [variable, action]
    fit: pd.DataFrame  # [statistic, baseline]
    fit_errors: pd.DataFrame
    paths: pd.DataFrame  # [(scenario or "rule", year), statistic]
    path_errors: pd.DataFrame
    effect_errors: pd.DataFrame  # [(policy, baseline), statistic]


def compute(truth: choice.Equilibrium) -> Results:
    rng, ccps = np.random.default_rng(0), {"baseline": truth.ccp, "rule": published_rule()}
    panels = {
        name: choice.simulate(
            replace(truth, ccp=ccp), markets=MULTIPLE * MARKETS, periods=PERIODS, seed=rng
        )
        for name, ccp in ccps.items()
    }
    logit = choice.first_stage(model(), panels["baseline"], variables=logit_variables())
    assert logit.coefficients is not None
    plays = scenarios.solve_scenarios(params()) | {"rule": [ccps["rule"]]}
    paths = {name: scenarios.state_path(play) for name, play in plays.items()}
    return Results(
        logit.coefficients,
        pd.DataFrame({name: long_run(ccp) for name, ccp in ccps.items()}),
        pd.DataFrame({name: _fit_errors(panel) for name, panel in panels.items()}),
        pd.concat({name: scenarios.table_rows(path) for name, path in paths.items()}),
        *_table_8_errors(plays, paths),
    )


def _fit_errors(panel: pd.DataFrame) -> pd.Series:
    terms = panel_terms(panel)
    spread = influence(terms, np.full(len(terms), 1 / len(terms))).std(axis=0)
    return pd.Series(spread / np.sqrt(MARKETS), FIT)


def _table_8_errors(
    plays: dict[str, list[Floats]], paths: dict[str, Floats]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of each figure and of each effect. Two runs share their start, and are independent after."""
    variances, given_start, effects = {}, {}, {}
    for name, path in paths.items():
        for year in YEARS:
            variances[name, year] = path[year] @ influence(state_terms(), path[year]) ** 2
        last = influence(state_terms(), path[HORIZON])
        given_start[name] = scenarios.expected_at_horizon(plays[name], last)
    for new, old in product(POLICIES, BASELINES):
        covariance = scenarios.start() @ (given_start[new] * given_start[old])
        effects[new, old] = variances[new, HORIZON] + variances[old, HORIZON] - 2 * covariance

    def errors(rows: dict[tuple[str, int], Floats] | dict[tuple[str, str], Floats]) -> pd.DataFrame:
        table = as_table_8(np.sqrt(np.array([*rows.values()]) / scenarios.MARKETS))
        return table.set_axis(pd.MultiIndex.from_tuples(list(rows)))

    return errors(variances), errors(effects)


def sections(ours: Results) -> list[Section]:
    tolerance = f"Tolerance: rounding, and {STANDARD_ERRORS} standard errors"
    of_fit = f"{tolerance} of a simulation of {MARKETS:,} markets over {PERIODS} years."
    of_paths = f"{tolerance} of a simulation of {scenarios.MARKETS:,} markets."
    tables = {
        "Table 3: the first-stage logit": (
            f"Ours: {MULTIPLE * MARKETS:,} markets simulated from the solved game, with their true "
            "types. The constants depend on the covariates' origins, and are left out. "
            f"{tolerance} of the difference, scaled from the published ones.",
            _logit_checks(ours),
        ),
        "Table 6: the model's fit": (
            f"Ours: the exact long run of the solved game. {of_fit}",
            _fit_checks(ours, "baseline"),
        ),
        "Table 6: the model's fit, by the first-stage rule (inferred)": (
            "Ours: the exact long run of Table 3's logit, with its two constants calibrated to "
            "Table 2. That Lin simulates this rule is our inference from Table 8; one form of it "
            f"was tried. A solved game that fitted the data would match as well. {of_fit}",
            _fit_checks(ours, "rule"),
        ),
        "Table 8: the scenarios": (
            f"Ours: exact expectations, with the game solved in all four. {of_paths}",
            _path_checks(ours, {name: name for name in ["baseline", *POLICIES]}),
        ),
        "Table 8: the baseline, by the first-stage rule (inferred)": (
            "Ours: the same rule, carried forward exactly. Its constants are calibrated to the "
            f"data's number of homes, so that number is an easy test. {of_paths}",
            _path_checks(ours, {"baseline": "rule"}),
        ),
        "Table 8: growth before it starts": (
            "The evidence for the inference. Published: the growth scenario less the baseline, "
            "before the population has grown. Ours: less the solved baseline, which leaves "
            "foresight alone, and less the first-stage rule, which adds the change of method.",
            _early_checks(ours),
        ),
        f"Table 8: each scenario's effect in year {HORIZON}": (
            "Published: the scenario less the baseline. Ours: less the solved baseline, which is "
            "the policy alone, and less the first-stage rule, which adds the change of method. "
            f"{tolerance} of the difference of two simulations from the same markets.",
            _effect_checks(ours),
        ),
    }
    return [
        Section(title, method, list(checks), digits=2, evidence=Evidence.CALIBRATION)
        for title, (method, checks) in tables.items()
    ]


def _exact(group: str, name: str, theirs: float, ours: float, their_error: float) -> Check:
    """The published figure is simulated, and ours is an exact expectation."""
    allowed = STANDARD_ERRORS * their_error + rounding(0 if name == "homes" else 2)
    return Check(group, name, theirs, ours, allowed, inputs_guessed=True, std_error=0)


def _logit_checks(ours: Results) -> Iterator[Check]:
    theirs = published("3").drop(index="constant")
    for action, quality in enumerate(QUALITIES, start=1):
        for name, (value, error) in theirs.xs(quality, axis=1, level=1).iterrows():
            our_error = error / np.sqrt(MULTIPLE)
            allowed = STANDARD_ERRORS * np.hypot(error, our_error) + rounding(2)
            figures = value, ours.logit[action][name], allowed
            yield Check(quality, str(name), *figures, inputs_guessed=True, std_error=our_error)


def _fit_checks(ours: Results, baseline: str) -> Iterator[Check]:
    for name, value in published("6")["model"].items():
        row = "model", str(name), value, ours.fit[baseline][name]
        if (baseline, name) == ("rule", "% low"):
            yield Beside(*row, explanation="calibrated to the data's figure")
        else:
            yield _exact(*row, ours.fit_errors[baseline][name])


def _path_checks(ours: Results, counterparts: dict[str, str]) -> Iterator[Check]:
    for (scenario, our_name), year in product(counterparts.items(), YEARS):
        # The ban's shares of low quality are not published.
        for name, value in published("8").loc[(scenario, year)].dropna().items():
            row = f"{scenario}, year {year}", name, value, ours.paths[name][our_name, year]
            if scenario in ["baseline", "growth"] and (year, name) in EARLY:
                yield Beside(*row, explanation=USED)
            else:
                yield _exact(*row, ours.path_errors[name][our_name, year])


def _gaps(ours: Results, policy: str, baseline: str, year: int, name: str) -> tuple[float, float]:
    """The published effect, and ours."""
    theirs, path = published("8")[name].xs(year, level=1), ours.paths[name].xs(year, level=1)
    return theirs[policy] - theirs["baseline"], path[policy] - path[baseline]


def _early_checks(ours: Results) -> Iterator[Check]:
    for (baseline, label), (year, name) in product(BASELINES.items(), EARLY):
        gaps = _gaps(ours, "growth", baseline, year, name)
        yield Beside(f"growth less {label}", f"{name}, year {year}", *gaps, explanation=USED)


def _effect_checks(ours: Results) -> Iterator[Check]:
    outcomes = ["homes", "% low", "0 homes"]
    for (baseline, label), policy, name in product(BASELINES.items(), POLICIES, outcomes):
        if (policy, name) != ("ban", "% low"):
            gaps = _gaps(ours, policy, baseline, HORIZON, name)
            error = ours.effect_errors[name][policy, baseline]
            yield _exact(f"{policy} less {label}", name, *gaps, error)

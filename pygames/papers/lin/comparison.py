"""Judge those of Lin's figures that the slides give us the means to recompute.

Tables 3, 6 and 8 stand beside the solved game, and beside Table 3's logit carried forward.
They depend on inputs that the slides do not give, such as the discount factor and the covariates'
distribution, so a miss is "not reproduced". That Lin's baseline simulates the logit is an
inference, and the figures from which it was drawn are shown but not judged.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from pygames import choice
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceWarning
from pygames.data.moves import as_columns
from pygames.papers.lin import design, experiments
from pygames.papers.lin.design import MARKETS, PERIODS, model, params
from pygames.papers.lin.experiments import FIT, HORIZON, SCENARIO_MARKETS, influence, state_terms
from pygames.papers.lin.tables import QUALITIES, TURNOVER, TYPES, YEARS, published
from pygames.papers.scorecard import Beside, Check, Evidence, Scorecard, Section
from pygames.papers.tolerances import STANDARD_ERRORS, allowance, rounding

# The sample from which GMM recovers the estimates, as a multiple of Lin's.
QUICK, FULL = 10, 100
# Our other samples are this many times Lin's.
MULTIPLE = 10
POLICIES = ["growth", "ban", "entry"]
BASELINES = {"baseline": "the solved baseline", "rule": "the first-stage rule"}
# Growth starts in year 6, yet these figures of Table 8 already differ from the baseline's.
EARLY = list(product([1, 5], ["homes", "0 homes"]))
USED = "used to infer that the baseline simulates the first stage"


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    """Nothing here is repeated, so `workers` and `progress` have no effect."""
    markets, truth = MARKETS * (FULL if full else QUICK), choice.solve(model(), params())
    parts = [
        Section(
            "Table 6: the data's quality and turnover",
            "Ours: arithmetic on the published counts of Table 2. The slides do not define these "
            "percentages. We infer that each divides by the homes that are open after moving, and "
            "set one figure aside, since one is enough to fix that total. Tolerance: rounding.",
            list(_definition_checks()),
            evidence=Evidence.SOURCE,
        ),
        Section(
            "Table 5: monopoly profits",
            "Ours: arithmetic on the published estimates. The level of profit depends on the "
            "covariates' means, which the slides omit, so each profit is shown less its mean over "
            "types. Tolerance: rounding, of the profit and of the intercept, each less its mean.",
            list(_profit_checks()),
            evidence=Evidence.SOURCE,
        ),
        Section(
            "Estimates: recovered by GMM from simulated data",
            f"Ours: one sample of {markets:,} markets over {PERIODS} years, simulated from the "
            "published estimates. This tests the estimator, and reproduces nothing. Tolerance: "
            f"{STANDARD_ERRORS} of our standard errors. A miss is put down to the first stage only "
            "if GMM from the true probabilities, on the same sample, is within its own tolerance.",
            list(_recovery_checks(*_recover(truth, markets))),
            evidence=Evidence.RECOVERY,
        ),
        *sections(compute(truth)),
    ]
    return Scorecard("Lin (2015): nursing homes", parts)


def _definition_checks() -> Iterator[Check]:
    counts = as_columns(experiments.published_moves().astype(np.int64)[None], as_turnover=False)
    ours = experiments.sample_fit(pd.DataFrame(counts).assign(market=1, period=1, market_type=1))
    theirs, (first, *others) = published("6")["data"], TURNOVER
    yield Beside("data", first, theirs[first], ours[first], explanation="used to infer the total")
    for name in [*others, "% low"]:
        yield Check("data", name, theirs[name], ours[name], rounding(2), std_error=0)


def _profit_checks() -> Iterator[Check]:
    theirs, ours = (
        table - table.mean(skipna=False)
        for table in (published("5"), design.monopoly_profits(params()))
    )
    tolerance = 2 * rounding(2) * 2 * (1 - 1 / len(TYPES))
    for quality in QUALITIES:
        for kind in TYPES:
            figures = theirs[quality][kind], ours[quality][kind], tolerance
            yield Check(f"{quality}, less its mean", f"type {kind}", *figures, std_error=0)


def _recover(truth: choice.Equilibrium, markets: int) -> list[pd.DataFrame]:
    """GMM on one sample, from the logit first stage and from the true probabilities."""
    panel = choice.simulate(truth, markets=markets, periods=PERIODS, seed=0)
    # The first stage's bias, of which the fit warns, is named beside each figure that it moves.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fits = (choice.estimate(model(), panel, "gmm", first_stage=p) for p in ["logit", truth.ccp])
        return [pd.DataFrame({"estimate": f.params, "std_error": f.std_errors}) for f in fits]


def _recovery_checks(fit: pd.DataFrame, oracle: pd.DataFrame) -> Iterator[Check]:
    for name, value in params().items():
        (ours, error), (without, its_error) = fit.loc[str(name)], oracle.loc[str(name)]
        cured = abs(without - value) <= STANDARD_ERRORS * its_error
        cause = f"the logit first stage is biased; without it, {without:.3f}" if cured else ""
        yield Check("GMM", str(name), value, ours, STANDARD_ERRORS * error, cause, std_error=error)


class ModelFigures(NamedTuple):
    """Our figures. Each `_errors` holds the standard errors of a simulation of Lin's size."""

    logit: pd.DataFrame  # [variable, action]
    fit: pd.DataFrame  # [statistic, baseline]
    fit_errors: pd.DataFrame
    paths: pd.DataFrame  # [(scenario or "rule", year), statistic]
    path_errors: pd.DataFrame
    effect_errors: pd.DataFrame  # [(policy, baseline), statistic]


def compute(truth: choice.Equilibrium) -> ModelFigures:
    rng, ccps = (
        np.random.default_rng(0),
        {"baseline": truth.ccp, "rule": experiments.published_rule()},
    )
    panels = {
        name: choice.simulate(
            replace(truth, ccp=ccp), markets=MULTIPLE * MARKETS, periods=PERIODS, seed=rng
        )
        for name, ccp in ccps.items()
    }
    logit = choice.first_stage(model(), panels["baseline"], variables=design.logit_variables())
    assert logit.coefficients is not None
    plays = experiments.solve_scenarios(params()) | {"rule": [ccps["rule"]]}
    paths = {name: experiments.state_path(play) for name, play in plays.items()}
    return ModelFigures(
        logit.coefficients,
        pd.DataFrame({name: experiments.long_run(ccp) for name, ccp in ccps.items()}),
        pd.DataFrame({name: _fit_errors(panel) for name, panel in panels.items()}),
        pd.concat({name: experiments.table_rows(path) for name, path in paths.items()}),
        *_table_8_errors(plays, paths),
    )


def _fit_errors(panel: pd.DataFrame) -> pd.Series:
    terms = experiments.panel_terms(panel)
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
        given_start[name] = experiments.expected_at_horizon(plays[name], last)
    for new, old in product(POLICIES, BASELINES):
        covariance = experiments.start() @ (given_start[new] * given_start[old])
        effects[new, old] = variances[new, HORIZON] + variances[old, HORIZON] - 2 * covariance

    def errors(rows: dict[tuple[str, int], Floats] | dict[tuple[str, str], Floats]) -> pd.DataFrame:
        table = experiments.as_table_8(np.sqrt(np.array([*rows.values()]) / SCENARIO_MARKETS))
        return table.set_axis(pd.MultiIndex.from_tuples(list(rows)))

    return errors(variances), errors(effects)


def sections(ours: ModelFigures) -> list[Section]:
    tolerance = f"Tolerance: rounding, and {STANDARD_ERRORS} standard errors"
    of_fit = f"{tolerance} of a simulation of {MARKETS:,} markets over {PERIODS} years."
    of_paths = f"{tolerance} of a simulation of {SCENARIO_MARKETS:,} markets."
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
        Section(title, method, list(checks), digits=2) for title, (method, checks) in tables.items()
    ]


def _exact(group: str, name: str, theirs: float, ours: float, their_error: float) -> Check:
    """The published figure is simulated, and ours is an exact expectation."""
    allowed = allowance(their_error, 0 if name == "homes" else 2)
    return Check(group, name, theirs, ours, allowed, inputs_guessed=True, std_error=0)


def _logit_checks(ours: ModelFigures) -> Iterator[Check]:
    theirs = published("3").drop(index="constant")
    for action, quality in enumerate(QUALITIES, start=1):
        for name, (value, error) in theirs.xs(quality, axis=1, level=1).iterrows():
            our_error = error / np.sqrt(MULTIPLE)
            allowed = allowance(np.hypot(error, our_error), 2)
            figures = value, ours.logit[action][name], allowed
            yield Check(quality, str(name), *figures, inputs_guessed=True, std_error=our_error)


def _fit_checks(ours: ModelFigures, baseline: str) -> Iterator[Check]:
    for name, value in published("6")["model"].items():
        row = "model", str(name), value, ours.fit[baseline][name]
        if (baseline, name) == ("rule", "% low"):
            yield Beside(*row, explanation="calibrated to the data's figure")
        else:
            yield _exact(*row, ours.fit_errors[baseline][name])


def _path_checks(ours: ModelFigures, counterparts: dict[str, str]) -> Iterator[Check]:
    for (scenario, our_name), year in product(counterparts.items(), YEARS):
        # The ban's shares of low quality are not published.
        for name, value in published("8").loc[(scenario, year)].dropna().items():
            row = f"{scenario}, year {year}", name, value, ours.paths[name][our_name, year]
            if scenario in ["baseline", "growth"] and (year, name) in EARLY:
                yield Beside(*row, explanation=USED)
            else:
                yield _exact(*row, ours.path_errors[name][our_name, year])


def _gaps(
    ours: ModelFigures, policy: str, baseline: str, year: int, name: str
) -> tuple[float, float]:
    """The published effect, and ours."""
    theirs, path = published("8")[name].xs(year, level=1), ours.paths[name].xs(year, level=1)
    return theirs[policy] - theirs["baseline"], path[policy] - path[baseline]


def _early_checks(ours: ModelFigures) -> Iterator[Check]:
    for (baseline, label), (year, name) in product(BASELINES.items(), EARLY):
        gaps = _gaps(ours, "growth", baseline, year, name)
        yield Beside(f"growth less {label}", f"{name}, year {year}", *gaps, explanation=USED)


def _effect_checks(ours: ModelFigures) -> Iterator[Check]:
    outcomes = ["homes", "% low", "0 homes"]
    for (baseline, label), policy, name in product(BASELINES.items(), POLICIES, outcomes):
        if (policy, name) != ("ban", "% low"):
            gaps = _gaps(ours, policy, baseline, HORIZON, name)
            error = ours.effect_errors[name][policy, baseline]
            yield _exact(f"{policy} less {label}", name, *gaps, error)

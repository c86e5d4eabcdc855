"""Replicate the Monte Carlo experiments of Aguirregabiria and Mira (2007), section 4.

The paper is "Sequential Estimation of Dynamic Discrete Games", Econometrica 75, 1-53. Below come
its five-firm design, its published Tables I to V, the six experiments, and the comparison.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pygames import choice
from pygames.choice.bellman import Beliefs, times
from pygames.choice.estimators import Options
from pygames.choice.estimators.npl import NplSteps
from pygames.choice.first_stages import FIRST_STAGES
from pygames.choice.model import ModelPrimitives, primitives
from pygames.choice.sample import Problem, count_choices
from pygames.choice.shocks import SHOCKS, ChoiceLikelihood
from pygames.choice.statistics import sample_statistics
from pygames.core import checks
from pygames.core.arrays import Floats, Seed
from pygames.core.errors import ModelError
from pygames.core.markov import MarkovChain
from pygames.core.maximize import Status
from pygames.core.monte_carlo import MonteCarlo, monte_carlo
from pygames.core.parameters import Parameters
from pygames.papers.scorecard import MATCH, Check, Evidence, Scorecard, Section, left_out
from pygames.papers.sources import read_table
from pygames.papers.tolerances import STANDARD_ERRORS, allowance, rounding, simulation_tolerance

__all__ = ["game", "params", "published", "run_experiment", "scorecard"]

MARKETS = 400
REPLICATIONS, QUICK_REPLICATIONS = 1000, 100
MARKETS_DESCRIBED = 50_000
REPORTED = ["fixed_cost_1", "market_size", "entry_cost", "competition"]

# The paper prints these with a minus sign and also subtracts them; only one sign is meant.
FIXED_COSTS = (1.9, 1.8, 1.7, 1.6, 1.5)
# Experiment: (entry cost, competition).
EXPERIMENTS = {1: (1, 0), 2: (1, 1), 3: (1, 2), 4: (0, 1), 5: (2, 1), 6: (4, 1)}
SIZE_TRANSITION = [
    [0.8, 0.2, 0.0, 0.0, 0.0],
    [0.2, 0.6, 0.2, 0.0, 0.0],
    [0.0, 0.2, 0.6, 0.2, 0.0],
    [0.0, 0.0, 0.2, 0.6, 0.2],
    [0.0, 0.0, 0.0, 0.2, 0.8],
]

MAX_ITERATIONS = 60  # over twice the largest median in Table III
STARTS = ("frequency", "logit", "random")
# Table III counts iterations until no estimate moves by more than this; the paper states no rule.
STOPPING_RULES = {"loose": 1e-2, "ours": 1e-4, "tight": 1e-5}
NPL_STEPS = 20  # the authors' program takes these, whether or not the iterations have settled

# The published tables. The columns of the first three are the experiments.
_TABLES = {
    "I": """| 1 2 3 4 5 6
        "entry cost / profit"  0.91 0.91  0.91 0.00 1.82 3.64
        "% lost to a rival"     0.0 63.1 126.2 63.1 63.1 63.1""",
    "II": """| 1 2 3 4 5 6
        mean_firms               3.676  2.760  1.979  2.729  2.790  2.801
        std_firms                1.551  1.661  1.426  1.515  1.777  1.905
        persistence              0.744  0.709  0.571  0.529  0.818  0.924
        entrants                 0.520  0.702  0.748  0.991  0.463  0.206
        excess_turnover          0.326  0.470  0.516  0.868  0.211  0.029
        entry_exit_correlation  -0.015 -0.169 -0.220 -0.225 -0.140 -0.110
        active_1                 0.699  0.496  0.319  0.508  0.487  0.455
        active_2                 0.718  0.527  0.356  0.523  0.521  0.501
        active_3                 0.735  0.548  0.397  0.547  0.556  0.550
        active_4                 0.753  0.581  0.434  0.564  0.592  0.610
        active_5                 0.770  0.607  0.475  0.586  0.632  0.686""",
    "III": """| 1 2 3 4 5 6
        frequency  8 11 27 16 12 13
        logit      4  7 19  8  7  9
        random     6  9 23 11  9 10""",
    "IV": """experiment estimator | mean std | fixed_cost_1 market_size entry_cost competition
        1 2S-True   1.915 1.007 1.002  0.002 0.273 0.152 0.139 0.422
        1 2S-Freq   0.458 0.374 1.135  0.200 0.289 0.141 0.190 0.364
        1 2S-Logit  1.929 1.006 0.997 -0.009 0.279 0.153 0.138 0.431
        1 NPL       1.902 1.018 0.994  0.036 0.279 0.157 0.139 0.439
        2 2S-True   1.894 1.002 1.007  1.007 0.212 0.186 0.118 0.583
        2 2S-Freq   0.919 0.351 0.886  0.095 0.208 0.119 0.123 0.337
        2 2S-Logit  1.920 0.977 1.000  0.915 0.226 0.197 0.122 0.597
        2 NPL       1.893 1.016 0.998  1.050 0.232 0.220 0.121 0.681
        3 2S-True   1.910 1.006 1.000  2.008 0.183 0.209 0.112 0.783
        3 2S-Freq   1.126 0.286 0.792  0.027 0.189 0.094 0.107 0.311
        3 2S-Logit  1.919 1.022 0.985  2.070 0.248 0.305 0.145 1.110
        3 NPL       1.920 0.950 1.007  1.792 0.232 0.189 0.116 0.667
        4 2S-True   1.890 1.020 0.001  1.063 0.516 0.329 0.119 1.345
        4 2S-Freq   0.910 0.337 0.239  0.127 0.243 0.104 0.113 0.354
        4 2S-Logit  2.070 0.903 0.000  0.571 0.436 0.262 0.119 1.061
        4 NPL       1.891 1.014 0.001  1.047 0.482 0.291 0.115 1.186
        5 2S-True   1.912 1.007 2.008  1.006 0.178 0.142 0.132 0.359
        5 2S-Freq   0.840 0.379 1.591  0.181 0.218 0.130 0.143 0.302
        5 2S-Logit  1.921 0.997 2.002  0.971 0.204 0.167 0.138 0.405
        5 NPL       1.924 1.018 2.000  1.027 0.203 0.178 0.137 0.435
        6 2S-True   1.899 1.003 4.050  1.006 0.206 0.122 0.203 0.238
        6 2S-Freq   0.558 0.332 2.745  0.206 0.228 0.128 0.211 0.238
        6 2S-Logit  1.895 0.996 4.048  0.992 0.240 0.147 0.208 0.277
        6 NPL       1.918 1.009 4.044  1.009 0.239 0.152 0.207 0.285""",
    "V": """experiment estimator | fixed_cost_1 market_size entry_cost competition
        1 2S-Freq   5.380 4.222 1.676 0.983
        1 2S-Logit  1.027 1.006 1.002 1.022
        1 NPL       1.019 1.040 0.996 1.044
        2 2S-Freq   4.736 3.553 1.415 1.655
        2 2S-Logit  1.070 1.066 1.029 1.034
        2 NPL       1.098 1.188 1.020 1.171
        3 2S-Freq   4.347 3.440 2.095 2.549
        3 2S-Logit  1.357 1.462 1.301 1.419
        3 NPL       1.268 0.935 1.038 0.892
        4 2S-Freq   1.977 2.035 2.228 0.699
        4 2S-Logit  0.906 0.848 1.000 0.850
        4 NPL       0.935 0.884 0.969 0.881
        5 2S-Freq   6.054 4.459 3.279 2.429
        5 2S-Logit  1.146 1.176 1.043 1.130
        5 NPL       1.143 1.250 1.037 1.210
        6 2S-Freq   6.591 5.589 6.072 3.487
        6 2S-Logit  1.162 1.209 1.020 1.166
        6 NPL       1.158 1.248 1.010 1.197""",
}


def published(table: str) -> pd.DataFrame:
    """The published table ``"I"``, ``"II"``, ``"III"``, ``"IV"`` or ``"V"``, a row an experiment.

    Table IV is corrected in three ways. Fixed costs are positive, where the paper prints their
    negative. And two entries for ``market_size`` are set to what Table V implies: the mean of
    2S-Freq in experiment 5 is 0.379 (printed 1.379), and the standard deviation of 2S-True in
    experiment 6 is 0.122 (printed 0.132).

    Examples
    --------
    >>> from pygames.papers import aguirregabiria_mira as paper
    >>> paper.published("II").loc[2, ["mean_firms", "entrants"]].to_dict()
    {'mean_firms': 2.76, 'entrants': 0.702}
    """
    found = read_table(_TABLES[checks.one_of("table", table, _TABLES)])
    if table in ("IV", "V"):
        return found
    return found.T.set_axis(pd.Index(EXPERIMENTS, name="experiment"))


@cache
def game() -> choice.Game:
    """Five firms, five market sizes (which enter profit as 1 to 5), logit shocks, discount 0.95.

    Examples
    --------
    >>> from pygames.papers import aguirregabiria_mira as paper
    >>> game = paper.game()
    >>> game.players, len(game.states)
    (5, 160)
    """
    size = MarkovChain([1, 2, 3, 4, 5], SIZE_TRANSITION)
    return choice.entry_game(players=len(FIXED_COSTS), market_size=size, discount=0.95)


def params(experiment: int) -> dict[str, float]:
    """The true parameters of experiment 1 to 6.

    Examples
    --------
    >>> from pygames import choice
    >>> from pygames.papers import aguirregabiria_mira as paper
    >>> equilibrium = choice.solve(paper.game(), paper.params(2))
    >>> equilibrium.describe()[["mean_firms", "entrants"]].round(2).to_dict()
    {'mean_firms': 2.77, 'entrants': 0.69}
    """
    if experiment not in EXPERIMENTS:
        raise ModelError(f"experiment must be one of {list(EXPERIMENTS)}; got {experiment!r}.")
    entry_cost, competition = EXPERIMENTS[experiment]
    fixed = {f"fixed_cost_{firm + 1}": cost for firm, cost in enumerate(FIXED_COSTS)}
    return fixed | {"market_size": 1.0, "competition": competition, "entry_cost": entry_cost}


def run_experiment(
    experiment: int,
    *,
    replications: int,
    seed: Seed,
    workers: int | None = None,
    progress: bool | None = None,
) -> MonteCarlo:
    """Simulate samples of 400 markets from experiment 1 to 6, and estimate on each.

    The columns of the result's ``draws`` are ``"2S-True"``, ``"2S-Freq"``, ``"2S-Logit"`` and
    ``"NPL"``; the last three again as the authors' program computes them, such as ``"2S-Freq,
    authors' program"``; and iteration counts. NPL starts from the logit. A run that has not
    settled after 60 iterations is kept, at its last estimate, and counted in ``"unsettled"``.

    Examples
    --------
    The true effect of market size is 1, and frequencies bias its estimate towards zero.

    >>> from pygames.papers import aguirregabiria_mira as paper
    >>> study = paper.run_experiment(2, replications=5, seed=0, progress=False)
    >>> means = study.draws.mean().xs("market_size", level=1)
    >>> means[["2S-Freq", "NPL"]].round(2).to_dict()
    {'2S-Freq': 0.52, 'NPL': 1.04}
    """
    equilibrium = choice.solve(game(), params(experiment))
    run = partial(_one_sample, equilibrium)
    return monte_carlo(
        run, replications=replications, seed=seed, workers=workers, progress=progress
    )


def _one_sample(equilibrium: choice.Equilibrium, rng: np.random.Generator) -> dict[str, Any]:
    """Takes the steps of `choice.estimate`, but counts the sample once for all the estimators."""
    game = primitives(equilibrium.model)
    panel = choice.simulate(equilibrium, markets=MARKETS, periods=1, seed=rng)
    counts = count_choices(game, panel).counts
    problem = Problem(game, counts, Parameters(game.parameters))
    options = Options(rng, tol=1e-7, max_iterations=MAX_ITERATIONS)
    starts = {name: FIRST_STAGES[name](game, counts).ccp for name in ("frequency", "logit")}
    starts["random"] = rng.dirichlet(np.ones(game.actions), size=counts.shape[:2])

    def named(theta: Floats) -> dict[str, float]:
        return dict(zip(game.parameters, theta, strict=True))

    def two_step(ccp: Floats) -> dict[str, float]:
        """Missing if there is no single maximum, which is then counted as a failure."""
        step = NplSteps(problem, ccp, options)
        return named(step.path[0] * (1 if step.fit.status is Status.CONVERGED else np.nan))

    # From the other starts only the number of iterations is reported, so those runs stop sooner.
    paths = {
        name: _npl_path(
            NplSteps(problem, ccp, options), STOPPING_RULES["tight"] * (name != "logit")
        )
        for name, ccp in starts.items()
    }
    iterations = {start: _iterations(path) for start, path in paths.items()}
    return {
        "2S-True": two_step(equilibrium.ccp),
        "2S-Freq": named(paths["frequency"][0]),
        "2S-Logit": named(paths["logit"][0]),
        "NPL": named(paths["logit"][-1]),
        "2S-Freq, authors' program": two_step_frequency(game, counts),
        "2S-Logit, authors' program": two_step(pooled_logit(game, counts)),
        "NPL, authors' program": named(paths["logit"][:NPL_STEPS][-1]),
        **{f"iterations from {start}": counted for start, counted in iterations.items()},
        "unsettled": {"NPL": iterations["logit"]["ours"] > MAX_ITERATIONS},
    }


def _npl_path(steps: NplSteps, least_move: float) -> Floats:
    """``[step, parameter]``. As in the paper, a run that has not converged is kept."""
    while not steps.is_over():
        steps.take()
        if np.abs(steps.path[-1] - steps.path[-2]).max() < least_move:
            break
    return np.array(steps.path)


def _iterations(path: Floats) -> dict[str, int]:
    """The first step that meets each stopping rule; one more than were taken, if none does."""
    moves = np.append(np.abs(np.diff(path, axis=0)).max(axis=1), 0)
    return {name: int(np.argmax(moves <= rule)) + 2 for name, rule in STOPPING_RULES.items()}


# The next two functions follow Aguirregabiria's Gauss program am_econometrica_2007_montecarlo.prg,
# which is not as the paper describes. They explain Tables IV and V; do not use them on data.
def pooled_logit(game: ModelPrimitives, counts: Floats) -> Floats:
    """One logit for all firms: firm effects, size, own incumbency and the number of incumbents."""
    space = game.space
    incumbent = space.own
    design = np.zeros((*counts.shape, len(counts) + 3))
    design[:, :, 1, :-3] = np.eye(len(counts))[:, None]
    design[:, :, 1, -3] = space.columns["market_size"]
    design[:, :, 1, -2] = incumbent
    design[:, :, 1, -1] = incumbent.sum(axis=0)
    theta = (
        ChoiceLikelihood(counts, SHOCKS["logit"])
        .maximize(design, np.zeros_like(counts))
        .coefficients
    )
    return SHOCKS["logit"].probabilities(times(design, theta))


def two_step_frequency(game: ModelPrimitives, counts: Floats) -> pd.Series:
    """The two-step estimator, with the program's treatment of states and actions never seen.

    In a state never visited, every firm is taken to stay out. And the rivals' behaviour given a
    firm's action comes from dividing the joint probability by the firm's own. Where that is zero
    the program gets 0 / 1e-16, so the action has no future value and meets no competition.
    """
    visits = counts.sum(axis=-1, keepdims=True)
    ccp = np.where(visits > 0, counts / np.maximum(visits, 1), [1.0, 0.0])
    today, future = Beliefs(game, ccp).today_and_future(np.zeros(len(game.parameters)))
    ever_chosen = ccp > 0
    today[..., game.parameters.index("competition")] *= ever_chosen
    values = today + future * ever_chosen[..., None]
    values = values - values[:, :, :1]
    theta = (
        ChoiceLikelihood(counts, SHOCKS["logit"])
        .maximize(values[..., :-1], values[..., -1])
        .coefficients
    )
    return pd.Series(theta, index=game.parameters)


Draws = dict[int, pd.DataFrame]
_section = partial(Section, evidence=Evidence.SOURCE)


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    replications = REPLICATIONS if full else QUICK_REPLICATIONS
    studies = {
        k: run_experiment(k, replications=replications, seed=k, workers=workers, progress=progress)
        for k in EXPERIMENTS
    }
    draws = {k: study.draws for k, study in studies.items()}
    failed = left_out("all experiments", pd.concat(draws))
    unsettled = ", ".join(f"{table['unsettled', 'NPL'].sum():.0f}" for table in draws.values())
    sampling = (
        f"Ours: {replications:,} simulated samples an experiment. "
        f"Tolerance: {STANDARD_ERRORS} standard errors of the difference from a study of "
        f"{REPLICATIONS:,} samples, plus rounding."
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
    medians = list(_iteration_checks(draws))
    sections = [
        table_i(),
        table_ii(),
        _section("Table III: median NPL iterations", table_iii, medians, digits=1),
        _section("Table IV: means and standard deviations", table_iv, [*_moments(draws), failed]),
        _section(
            "Table V: RMSE relative to 2S-True", f"{sampling} {conventions}", list(_rmse(draws))
        ),
    ]
    return Scorecard("Aguirregabiria and Mira (2007)", sections)


def table_i() -> Section:
    rows = []
    for k, row in published("I").iterrows():
        true = params(k)
        profit = true["market_size"] * np.log(3)
        ours = true["entry_cost"] / profit, 100 * true["competition"] * np.log(2) / profit
        for (name, figure), value, digits in zip(row.items(), ours, (2, 1), strict=True):
            rows.append(Check(f"Exp. {k}", name, figure, value, rounding(digits)))
    method = (
        "The table's own formulas, which take a monopolist's variable profit to be log 3; in the "
        "game that generates Table II it is 3. Tolerance: rounding."
    )
    return _section("Table I: the size of the parameters", method, rows, digits=2)


def table_ii() -> Section:
    samples, markets = 200, 1000
    rows = []
    for k, row in published("II").iterrows():
        equilibrium = choice.solve(game(), params(k))
        panel = choice.simulate(equilibrium, markets=samples * markets, periods=1, seed=k)
        parts = (panel.iloc[start : start + markets] for start in range(0, len(panel), markets))
        spread = pd.DataFrame([sample_statistics(part) for part in parts]).std()
        error = spread * np.sqrt(markets / MARKETS_DESCRIBED)
        exact, tolerance = equilibrium.describe(), allowance(error, 3)
        rows += [
            Check(f"Exp. {k}", n, row[n], exact[n], tolerance[n], std_error=0) for n in row.index
        ]
    method = (
        f"Ours are exact; the published figures come from {MARKETS_DESCRIBED:,} simulated "
        f"markets. Tolerance: {STANDARD_ERRORS} standard errors of such a sample, plus rounding."
    )
    return _section("Table II: the steady states", method, rows)


def _iteration_checks(draws: Draws) -> Iterator[Check]:
    median = partial(np.median, axis=0)
    for k, row in published("III").iterrows():
        for start in STARTS:
            counts = draws[k][f"iterations from {start}"].dropna()
            tolerance = simulation_tolerance(median, counts["ours"].to_numpy(), REPLICATIONS, 0)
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
        true = pd.Series(params(k))[REPORTED].to_numpy()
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

    def judged(version: str) -> list[Check]:
        columns = pd.MultiIndex.from_product([[version, "2S-True"], REPORTED])
        pairs = draws[list(columns)].dropna().to_numpy().reshape(-1, 2, len(REPORTED))
        tolerances = simulation_tolerance(statistic, pairs, REPLICATIONS, digits=3)
        group = f"Exp. {experiment}, {estimator}"
        return [
            Check(group, prefix + name, figures[name], ours, tolerance)
            for name, ours, tolerance in zip(REPORTED, statistic(pairs), tolerances, strict=True)
        ]

    variant = f"{estimator}, authors' program"
    as_described = judged(estimator)
    as_programmed = judged(variant) if variant in draws else as_described
    for ours, theirs in zip(as_described, as_programmed, strict=True):
        reason = f"their conventions give {theirs.ours:.3f}" if theirs.verdict == MATCH else ""
        yield replace(ours, explanation=reason)

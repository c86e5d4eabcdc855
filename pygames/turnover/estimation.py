"""`estimate` and `parametric_bootstrap`: check the options, run the stages, and report."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Params, Seed
from pygames.core.bootstrap import Bootstrap
from pygames.core.checkpoints import File, stored_design
from pygames.core.errors import ConvergenceError, ConvergenceWarning, ModelError, warn
from pygames.core.estimate import Covariance, Estimate, StdErrorNote
from pygames.core.maximize import Status
from pygames.core.progress import shown
from pygames.core.replications import failure_notes, repeat
from pygames.core.speed import one_blas_thread
from pygames.data.panel import ROWS_SHOWN
from pygames.turnover import doubts
from pygames.turnover.estimators.first_stage import fill_profit, pool_by_state
from pygames.turnover.estimators.likelihood import PseudoLikelihood
from pygames.turnover.estimators.problem import Options, Problem, StepResult, checked_options
from pygames.turnover.estimators.stages import fitted_policies, run_stages
from pygames.turnover.model import Model, primitives
from pygames.turnover.sample import Sample, read_sample, require_memory
from pygames.turnover.simulation import Simulator

TITLES = {
    "gmm": "GMM",
    "moments": "moments",
    "likelihood": "pseudo likelihood",
    "distance": "state distance",
}


@shown("Estimating")
def estimate(
    model: Model,
    panel: pd.DataFrame,
    method: str | None = None,
    *,
    transitions: str | None = None,
    values: str | None = None,
    instruments: Sequence[str] | Callable[[Any], Any] | None = None,
    bandwidth: float | None = None,
    steps: int | None = None,
    without_entry: str | None = None,
    fixed: Params | None = None,
    start: Params | None = None,
    replications: int = 100,
    seed: Seed = 0,
) -> Estimate:
    """Estimate sunk costs from counts of firms, entrants and exits, without solving the game.

    The first stage values staying and entering, from the rates of exit and entry in the panel. The
    second fits the rates that those values imply. All markets must play one equilibrium.

    The default is ``"gmm"``. Pakes, Ostrovsky and Berry's own estimator is ``"moments"``, and with
    ``"likelihood"``, ``"distance"``, ``transitions`` and ``values`` it makes the twelve of their
    Table 1. Its two moments can have two roots, and noise in its values biases entry costs.

    The first step searches from several starts, and GMM's later steps go on from its estimates.
    A :class:`~pygames.ConvergenceWarning`, repeated in the notes, tells of a second solution, weak
    identification, fitted rates far from the observed ones, a bias from inversion or smoothing, or
    an estimate far from the default's.

    Standard errors come from a parametric bootstrap, which runs when they are first used; or at
    once, if a cost's distribution is a class of your own. It takes the discount factor, the known
    part of profit and the exogenous chains as given. If you estimated those, do so again inside
    :func:`pygames.bootstrap`. It measures spread and not bias, so any other estimator is then
    compared with the default, and warns if they differ by more than chance.

    Parameters
    ----------
    model
        The game.
    panel
        A row for each market and period, in any order, with the columns ``market``, ``period``
        (whole numbers), each exogenous variable, ``firms`` at the start of the period, and that
        period's ``entrants`` and ``exits``. With several locations, ``firms_1``, ``firms_2`` and so
        on. Entrants and exits may be missing in a market's last period. If they are unknown there,
        leave them NaN: zeros are read as decisions.
    method
        ``"gmm"`` matches the rates of exit and entry, and how they vary with the state variables
        and with profit. It takes two ``steps`` with structural ``transitions`` and values by
        fixed point, and so relies on the model's exogenous chains. If a profit table lacks some
        states, it takes one step with empirical transitions.

        ``"moments"`` matches the mean rates alone. ``"likelihood"`` maximises the pseudo
        likelihood. ``"distance"`` matches the rates state by state, and weights each state by its
        visits, where the article's text says their inverse. Noise in the values harms the last two
        most. If entry costs have a lower bound, the likelihood with empirical transitions can stay
        biased in very large samples: one unlucky entrant sets that bound.

        The next six options choose among the article's variants. So if one of them is given and
        no method is, the method is ``"moments"``.
    transitions
        ``"empirical"`` counts the moves in the data, weighted by survivors or by entrants, and is
        the default for the article's methods. ``"structural"`` builds them from each state's rates
        and the model's exogenous chains.
    values
        ``"inversion"`` solves a linear system that uses the observed exit rates. It needs
        exponential scrap values or fixed costs, and is then the default for the article's methods.
        It assumes that no continuation value is negative. ``"fixed_point"`` solves each firm's
        Bellman equation.
    instruments
        For ``"moments"``, or beyond those of ``"gmm"``: names of state variables, or a function of
        the state that returns a list of arrays. Each gives one more moment for every rate. A
        constant is always included, as is an indicator for each value of a variable that a cost
        depends on.
    bandwidth
        Smooth the values over visited states with a normal kernel, whose variance in each state
        variable is this multiple of that variable's. Permanent traits are not smoothed over.
        By default there is no smoothing.
    steps
        The iterated estimator: each further step builds structural transitions from the fitted
        probabilities of the last. The steps need not settle. The article's methods take one
        by default.
    without_entry
        For a state in which nobody entered. ``"impute"``, the default, values entry by the moves
        that were seen there, with one firm added. ``"skip"`` leaves out its potential entrants,
        which in a small sample makes entry look too cheap; the likelihood does not offer it. Either
        way, entry is taken not to happen if 100 visits show none and it could lead to a state
        outside the data. That rule is ours, and ``"gmm"`` with structural transitions omits it.

        ``"zero"`` gives such a state no entry value, so that every method predicts no entry there.
        With a ``bandwidth``, the kernel instead averages the entry values of the states with entry
        onto all states. It is as biased as skipping. Use it to reproduce the article's tables, from
        which we infer it.

        The added firm can lead to states that the panel does not show, so a profit table must have
        those too. With ``"skip"``, empirical transitions, one step and no bandwidth, the panel's
        states are enough: the others take the profit of the nearest in the table, and a note says
        so. That guess reaches the standard errors. It reaches the estimates only through states
        that no incumbent survived, or through the choice among several locations.
    fixed
        Parameters to hold, with their values. If profit has no known part, hold one parameter to
        set the unit of money.
    start
        Starting values for any of the parameters.
    replications, seed
        The size and seed of the bootstrap.

    Returns
    -------
    Estimate
        ``details["states"]`` has each visited state's counts, rates, values and fitted
        probabilities; an entry value is only a guess where nobody ever enters.
        ``details["imputed"]`` counts the states whose transitions were imputed.
        ``details["path"]`` has the estimates of each step. If the pseudo likelihood is minus
        infinity there are no estimates, and ``details["impossible"]`` lists the rows to blame.

    Examples
    --------
    >>> from pygames import turnover
    >>> model = turnover.cournot_model(levels=10, highest=1.2)
    >>> solved = turnover.solve(model, {"a": 0.3, "sigma": 0.75})
    >>> panel = turnover.simulate(solved, markets=1000, periods=10, seed=0)
    >>> fit = turnover.estimate(model, panel)
    >>> fit.params.round(2).to_dict()
    {'a': 0.3, 'sigma': 0.74}
    """
    checks.whole_number("replications", replications, least=2)
    # Drawn now, so that the errors do not depend on when they are first asked for.
    stream = checks.generator(seed).spawn(1)[0]
    problem, results = _fit(
        model,
        panel,
        method=method,
        transitions=transitions,
        values=values,
        instruments=instruments,
        bandwidth=bandwidth,
        steps=steps,
        without_entry=without_entry,
        fixed=fixed,
        start=start,
    )
    covariance = partial(_covariance, problem, results, replications, stream)
    fit = _as_estimate(problem, results, panel, covariance, replications)
    # The user's other functions are tabulated, so only such a class could change by later.
    if any(cost.user_defined for cost in problem.game.costs):
        _ = fit.cov
    return fit


def parametric_bootstrap(
    model: Model,
    panel: pd.DataFrame,
    method: str | None = None,
    *,
    replications: int,
    seed: Seed,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: File | None = None,
    **options: Any,
) -> Bootstrap:
    """The bootstrap behind :func:`estimate`'s standard errors, with its draws, on several cores.

    Each market is replayed from its first observed state, for as many periods as it was observed.
    Firms follow the fitted probabilities, so no equilibrium is solved or selected.

    Parameters
    ----------
    model, panel, method, **options
        As for :func:`estimate`.
    replications, seed, workers, progress, checkpoint
        As for :func:`pygames.monte_carlo`. If no method is named, a checkpoint that was begun with
        ``"moments"`` is continued with it.

    Examples
    --------
    >>> from pygames import turnover
    >>> model = turnover.cournot_model(levels=10, highest=1.2)
    >>> solved = turnover.solve(model, {"a": 0.3, "sigma": 0.75})
    >>> panel = turnover.simulate(solved, markets=1000, periods=10, seed=0)
    >>> result = turnover.parametric_bootstrap(model, panel, replications=10, seed=0)
    >>> result.draws.shape
    (10, 2)
    >>> result.std_errors.round(3).to_dict()
    {'a': 0.003, 'sigma': 0.008}
    """
    checks.whole_number("replications", replications, least=2)
    known = [
        n for n in inspect.signature(checked_options).parameters if n not in ("game", "method")
    ]
    for name in options:
        checks.one_of("Each further option of parametric_bootstrap", name, known)
    continued = method is None and stored_design(checkpoint).get("options.method") == "'moments'"
    with shown("Estimating", wanted=False if progress is False else None):
        problem, results = _fit(model, panel, method="moments" if continued else method, **options)
    if results[-1].failed:
        raise ModelError(f"There is no estimate to simulate from. {results[-1].failure}")
    stream = checks.generator(seed).spawn(1)[0]
    design = _design(model, panel, problem.options)
    draws, failures = _bootstrap_draws(
        problem, results, replications, stream, workers, progress, checkpoint, design
    )
    fit = _as_estimate(problem, results, panel, draws.cov(), replications)
    fit.notes += tuple(failure_notes(failures.assign(estimator=""), replications))
    if continued:
        fit.notes += ("The checkpoint was begun with method='moments', so that was continued.",)
    for doubt in doubts.differs_from_default(problem, results[-1], draws):
        warn(doubt)
        fit.notes += (doubt,)
    return Bootstrap(fit, draws, failures)


def _fit(model: Model, panel: pd.DataFrame, **given: Any) -> tuple[Problem, list[StepResult]]:
    options = checked_options(primitives(model), **given)
    sample = read_sample(model, panel)
    # A kernel or structural transitions would carry a guessed profit into every value.
    if options.without_entry == "skip" and options.is_empirical and not options.bandwidth:
        sample = fill_profit(sample)
    with one_blas_thread():
        problem, results = run_stages(sample, options, restart=True)
        return problem, [*results[:-1], doubts.with_rough_std_errors(problem, results[-1])]


def _design(model: Model, panel: pd.DataFrame, options: Options) -> dict[str, Any]:
    """What a checkpoint depends on, under the names by which stored files have it."""
    same = "method", "transitions", "values", "bandwidth", "steps", "instruments"
    stored = {name: getattr(options, name) for name in (*same, "stress_mean_exits")} | {
        "skip_without_entry": options.without_entry == "skip",
        "zero_without_entry": options.without_entry == "zero",
        "fixed": options.parameters.held,
        "start": options.parameters.start,
    }
    return {
        "function": "parametric_bootstrap",
        "model": model,
        "costs": [repr(cost) for cost in primitives(model).costs],
        "panel": panel,
        **{f"options.{name}": value for name, value in stored.items()},
    }


def _covariance(
    problem: Problem, results: list[StepResult], replications: int, stream: np.random.Generator
) -> Covariance:
    names = list(problem.game.parameters)
    unknown = np.full((len(names), len(names)), np.nan)
    if results[-1].failed:
        return Covariance(unknown)
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            draws, failures = _bootstrap_draws(problem, results, replications, stream, 1, None)
    except ModelError as error:
        return Covariance(unknown, StdErrorNote(f"Standard errors are unknown. {error}"))
    biased = doubts.differs_from_default(problem, results[-1], draws)
    caution = " ".join(biased)
    if len(failures):
        lost = failure_notes(failures.assign(estimator=""), replications)[0]
        note = StdErrorNote(f"Standard errors may be too small: {lost}")
        caution = f"{caution} {note}" if biased else note
    return Covariance(draws[names].cov().to_numpy(), caution)


def _bootstrap_draws(
    problem: Problem,
    results: list[StepResult],
    replications: int,
    seed: Seed,
    workers: int | None,
    progress: bool | None,
    checkpoint: File | None = None,
    design: Mapping[str, Any] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Footnote 13: replay each market from its first state, and estimate again."""
    sample, options, params = problem.sample, problem.options, results[-1].params
    # A replay is searched once, so it starts where the search of several starts ended.
    if options.method == "gmm" or any(result.restarted for result in results):
        options = options.starting_at(results[0].params)
    require_memory("A bootstrap sample", len(sample.state), sample.game)
    policies = fitted_policies(problem, params)
    simulator = Simulator(sample.game.space, pool_by_state(sample), *policies)
    experiment = partial(_estimate_on_replay, sample, simulator, options)
    draws, _, failures = repeat(
        experiment, replications, seed, workers, progress, False, checkpoint, design
    )
    return draws.rename_axis(columns=None), failures.drop(columns="estimator")


def _estimate_on_replay(
    sample: Sample, simulator: Simulator, options: Options, rng: np.random.Generator
) -> dict[str, float]:
    state, pool = sample.state.copy(), sample.pool.copy()
    entrants, exits = sample.entrants.copy(), sample.exits.copy()
    rows = sample.first_rows
    while len(rows):
        entrants[rows], exits[rows], pool[rows], arrival = simulator.period(state[rows], rng)
        continues = sample.followed[rows]
        rows = sample.following[rows[continues]]
        state[rows] = arrival[continues]
    if sample.game.pool is not None:  # the panel does not show the pool that was drawn
        pool = sample.game.mean_pool()[state]
    replay = replace(sample, state=state, entrants=entrants, exits=exits, pool=pool)
    result = run_stages(replay, options)[1][-1]
    if result.failed:
        raise ConvergenceError(result.failure)
    return result.params


def _as_estimate(
    problem: Problem, results: list[StepResult], panel: pd.DataFrame, cov: Any, replications: int
) -> Estimate:
    """It warns of a failure, and of each doubt. Those lead the notes."""
    game, options, result = problem.game, problem.options, results[-1]
    names = list(game.parameters)
    table = np.array([[step.params[name] for name in names] for step in results], dtype=float)
    path = pd.DataFrame(table, pd.RangeIndex(1, len(results) + 1, name="step"), names)
    states, imputed = _states(problem, result), _imputed(problem)
    details = {"states": states, "imputed": imputed, "path": path}
    notes, loglik = [_imputation_note(imputed, options)], None
    notes += doubts.borrowed_profit(problem) + problem.sample.notes
    cautions = doubts.warnings_for(problem, results)
    if options.method == "likelihood":
        likelihood = PseudoLikelihood(problem)
        loglik = likelihood.total(result.params)
    if result.status is Status.IMPOSSIBLE:
        details["impossible"] = blamed = _impossible(likelihood, result, panel)
        details["path"].loc[len(results), problem.free] = np.nan
        shown = blamed.head(ROWS_SHOWN)[["market", "period", "event"]].itertuples(index=False)
        cases = "; ".join(f"{event}, market {m}, period {t}" for m, t, event in shown)
        cautions.insert(
            0,
            f"{result.failure} At best, the estimated values give probability zero to "
            f"{len(blamed):,} of the observed events ({cases}). See details['impossible'], and use "
            "method='gmm'.",
        )
    elif result.failed:
        cautions.insert(0, f"Step {len(results)}: " * (options.steps > 1) + result.failure)
    else:
        negative = doubts.negative_values(problem, result)
        if negative and problem.inversion:
            notes.append(
                f"A continuation value is negative in {negative:,} visited states. If that is "
                "more than noise, inversion is biased: compare values='fixed_point'."
            )
        notes += doubts.rejected_moments(problem, result) + doubts.imputed_entry(problem)
        source = f"Standard errors are from {replications:,} parametric bootstrap samples."
        notes.append(StdErrorNote(source))
    for doubt in cautions:
        warn(doubt)
    title = [TITLES[options.method], options.transitions, options.values.replace("_", " ")]
    title += [f"bandwidth {options.bandwidth:g}"] * (options.bandwidth > 0)
    title += [f"{options.steps} steps"] * (options.steps > 1)
    return Estimate(
        details["path"].iloc[-1],
        cov,
        method=", ".join(title),
        loglik=loglik,
        converged=not result.failed,
        iterations=sum(step.iterations for step in results),
        observations=problem.sample.decided.sum(),
        fixed=list(options.parameters.held),
        notes=cautions + notes,
        details=details,
    )


def _states(problem: Problem, result: StepResult) -> pd.DataFrame:
    """``details["states"]``."""
    sample, present = problem.sample, problem.sample.present
    values, fitted = problem.values(result.params), problem.probabilities(result.params)
    columns = problem.game.space.by_location(
        exit_rate=np.where(present, sample.rates[0], np.nan),
        entry_rate=np.where(sample.weights[1] > 0, sample.rates[1], np.nan),
        continuation_value=np.where(present, values[0], np.nan),
        entry_value=values[1],
        exit_probability=fitted[0] * present,
        entry_probability=fitted[1],
    )
    imputed = problem.first_stage.perceived.imputed[problem.first_stage.visited]
    counts = {"visits": sample.visits.astype(int), "imputed": imputed}
    return pd.DataFrame(problem.columns | counts | columns, pd.Index(sample.visited, name="state"))


def _imputed(problem: Problem) -> dict[str, int]:
    """``details["imputed"]``."""
    sample, perceived = problem.sample, problem.first_stage.perceived
    counts = {
        "visited": len(sample.visited),
        "valued": len(perceived.states),
        "imputed": int(perceived.imputed.sum()),
        "boundary": int(problem.boundary.any(axis=0).sum()),
    }
    if problem.options.is_empirical:
        followed = sample.followed[:, None]
        left = sample.total(followed) > 0
        survivors = problem.game.space.firms[sample.state] - sample.exits
        no_survivor = (sample.total(survivors * followed) == 0) & problem.sample.present & left
        no_entrant = (sample.total(sample.entrants * followed) == 0) & left
        counts["without_survivors"] = int(no_survivor.any(axis=0).sum())
        counts["without_entrants"] = int(no_entrant.any(axis=0).sum())
    return counts


def _imputation_note(counts: dict[str, int], options: Options) -> str:
    note = (
        f"{counts['visited']:,} states visited. Transitions are imputed for {counts['imputed']:,} "
        f"of the {counts['valued']:,} that are valued."
    )
    if "without_entrants" in counts:
        note += (
            f" No entrant is followed from {counts['without_entrants']:,}, and no survivor from "
            f"{counts['without_survivors']:,}."
        )
    if counts["boundary"]:
        note += f" Entry is taken not to happen in {counts['boundary']:,} boundary states."
    if options.without_entry == "zero":
        rule = "come from the kernel" if options.bandwidth else "are set to zero"
        note += f" Entry values in states without entry {rule}, which biases entry costs."
    if options.without_entry == "skip":
        note += " States without entry are left out of the entry moments."
    return note


def _impossible(
    likelihood: PseudoLikelihood, result: StepResult, panel: pd.DataFrame
) -> pd.DataFrame:
    """``details["impossible"]``."""
    problem, space = likelihood.problem, likelihood.problem.game.space
    rows, events = map(list, zip(*likelihood.impossible(result.params), strict=True))
    place = np.searchsorted(problem.sample.visited, problem.sample.state[rows])
    stay, enter = problem.values(result.params)[..., place]
    stay = np.where(problem.sample.present[:, place], stay, np.nan)
    counts = [*space.columns, *space.named("entrants"), *space.named("exits")]
    blamed = panel.iloc[rows][["market", "period", *counts]]
    values = space.by_location(continuation_value=stay, entry_value=enter)
    return blamed.assign(event=events, visits=problem.sample.visits[place].astype(int), **values)

"""`estimate` and `parametric_bootstrap`: check the options, run the stages, and report."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Params, Seed
from pygames.core.bootstrap import Bootstrap
from pygames.core.checkpoints import File, stored_design
from pygames.core.errors import ConvergenceWarning, ModelError, warn
from pygames.core.estimate import Covariance, Estimate
from pygames.core.progress import shown
from pygames.core.replications import failure_notes
from pygames.core.speed import one_blas_thread
from pygames.turnover import cautions, report
from pygames.turnover.counts import read_sample
from pygames.turnover.imputation import fill_profit
from pygames.turnover.model import Model, checked_model
from pygames.turnover.options import checked_options
from pygames.turnover.precision import with_errors
from pygames.turnover.problem import Problem, Run
from pygames.turnover.stages import bootstrap_draws, run_stages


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

    Each search is made from several starts. A :class:`~pygames.ConvergenceWarning`, repeated in the
    notes, tells of a second solution, weak identification, fitted rates far from the observed ones,
    a bias from inversion or smoothing, or an estimate far from the default's.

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
    problem, runs = _run(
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
    covariance = partial(_covariance, problem, runs, replications, stream)
    fit = report.as_estimate(problem, runs, panel, covariance, replications)
    # The user's other functions are tabulated, so only such a class could change by later.
    if any(cost._is_users for cost in model._costs):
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
        n for n in inspect.signature(checked_options).parameters if n not in ("model", "method")
    ]
    for name in options:
        checks.one_of("Each further option of parametric_bootstrap", name, known)
    continued = method is None and stored_design(checkpoint).get("options.method") == "'moments'"
    with shown("Estimating", wanted=False if progress is False else None):
        problem, runs = _run(model, panel, method="moments" if continued else method, **options)
    if runs[-1].failure:
        raise ModelError(f"There is no estimate to simulate from. {runs[-1].failure}")
    stream = checks.generator(seed).spawn(1)[0]
    design = {
        "function": "parametric_bootstrap",
        "model": model,
        "costs": [repr(cost) for cost in model._costs],
        "panel": panel,
        "options": problem.options,
    }
    draws, failures = bootstrap_draws(
        problem, runs, replications, stream, workers, progress, checkpoint, design
    )
    fit = report.as_estimate(problem, runs, panel, draws.cov(), replications)
    fit.notes += tuple(failure_notes(failures.assign(estimator=""), replications))
    if continued:
        fit.notes += ("The checkpoint was begun with method='moments', so that was continued.",)
    for doubt in cautions.differs_from_default(problem, runs[-1], draws):
        warn(doubt)
        fit.notes += (doubt,)
    return Bootstrap(fit, draws, failures)


def _run(model: Model, panel: pd.DataFrame, **given: Any) -> tuple[Problem, list[Run]]:
    options = checked_options(checked_model(model), **given)
    sample = read_sample(model, panel)
    # A kernel or structural transitions would carry a guessed profit into every value.
    local = options.transitions == "empirical" and options.steps == 1 and not options.bandwidth
    if options.skip_without_entry and local:
        sample = fill_profit(sample)
    with one_blas_thread():
        problem, runs = run_stages(sample, options, restart=True)
        return problem, [*runs[:-1], with_errors(problem, runs[-1])]


def _covariance(
    problem: Problem, runs: list[Run], replications: int, stream: np.random.Generator
) -> Covariance:
    names = list(problem.model.parameters)
    unknown = np.full((len(names), len(names)), np.nan)
    if runs[-1].failure:
        return Covariance(unknown)
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            draws, failures = bootstrap_draws(problem, runs, replications, stream, 1, None)
    except ModelError as error:
        return Covariance(unknown, f"Standard errors are unknown. {error}")
    doubts = cautions.differs_from_default(problem, runs[-1], draws)
    if len(failures):
        lost = failure_notes(failures.assign(estimator=""), replications)[0]
        doubts.append(f"Standard errors may be too small: {lost}")
    return Covariance(draws[names].cov().to_numpy(), " ".join(doubts))

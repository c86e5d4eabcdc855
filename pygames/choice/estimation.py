"""`estimate`: count the panel, run an estimator from each first stage, and report the best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygames.choice.bellman import Response
from pygames.choice.doubts import Doubts, best_of
from pygames.choice.estimators import (
    EstimatorResult,
    Options,
    bbl,
    epl,
    gmm,
    least_squares,
    mpec,
    nfxp,
    npl,
    one_step,
)
from pygames.choice.first_stages import FirstStage, checked_first_stage, state_table
from pygames.choice.latent import search
from pygames.choice.latent.npl import MixtureDoubts
from pygames.choice.mixture import Mixture, latent_types
from pygames.choice.model import Model, ModelPrimitives, primitives
from pygames.choice.sample import Problem, Sample, count_choices
from pygames.core import checks, progress
from pygames.core.arrays import Floats, Params, Seed
from pygames.core.checkpoints import File, opened
from pygames.core.errors import ModelError, warn
from pygames.core.estimate import Estimate
from pygames.core.parallel import run_tasks, worker_count
from pygames.core.parameters import Parameters
from pygames.core.speed import blas_threads_for

STARTS = ("logit", "frequency", "random")
RANDOM = "From a random first stage, this is not consistent. Leave first_stage= out."
ONE_START = (
    "checkpoint= keeps the result from each of several starts, and here there is one. Give a list "
    "as first_stage=, or as start= for a Mixture; or leave checkpoint= out."
)


@dataclass(frozen=True)
class Method:
    name: str
    run: Callable[[Problem, FirstStage, Options], EstimatorResult]
    # Whether the first stage is only a start, so that several can be tried and compared.
    forgets_start: bool
    takes: tuple[str, ...] = ()  # the options that only some methods have
    maximizes: bool = False  # whether it ends at a local maximum of the likelihood
    # How many sets of beliefs it holds at once; or its own check that it fits in memory.
    memory: int | Callable[[Problem, Options], None] = 1


METHODS = {
    "two_step": Method("two-step", npl.two_step, False),
    "gmm": Method("GMM", gmm.run, False, ("instruments",), memory=gmm.check_memory),
    "least_squares": Method("least squares", least_squares.run, False, ("weights",), memory=2),
    "bbl": Method("BBL", bbl.run, False, ("simulations",), memory=bbl.check_memory),
    "npl": Method("NPL", npl.run, True, ("steps", "relaxation")),
    "one_step": Method("one-step ML", one_step.run, True, ("relaxation",), memory=3),
    "epl": Method("EPL", epl.run, True, ("steps",), maximizes=True),
    "nfxp": Method("NFXP", nfxp.run, True, maximizes=True, memory=5),
    "mpec": Method("MPEC", mpec.run, True, maximizes=True, memory=mpec.check_memory),
}


@progress.shown("Estimating")
def estimate(
    model: Model,
    panel: pd.DataFrame,
    method: str = "npl",
    *,
    first_stage: Any = None,
    fixed: Params | None = None,
    start: Params | list[Params] | None = None,
    steps: int | None = None,
    relaxation: float | str | None = None,
    weights: str | None = None,
    instruments: ArrayLike | None = None,
    simulations: int | None = None,
    seed: Seed = 0,
    tol: float = 1e-8,
    max_iterations: int = 500,
    workers: int | None = None,
    checkpoint: File | None = None,
) -> Estimate:
    """Estimate a game's parameters.

    The discount factor and the state's transition probabilities are taken as known. To allow for
    an estimated chain, estimate it inside :func:`pygames.bootstrap`. All markets of one kind and
    type must play one equilibrium.

    An estimate in doubt raises a :class:`~pygames.ConvergenceWarning`, which its notes repeat. That
    happens if it is further from maximum likelihood than chance explains, if the data say little
    about a parameter, if another start fits as well or better, or if the panel has moves that the
    model rules out. Checks that the fit sees no need for are made with the standard errors, and
    warn then. Above 4,000 free probabilities in one game, a step of NPL or the two-step estimate
    stands in for maximum likelihood, and shows only a gross error.

    Standard errors are asymptotic. They can be far too small if the sample cannot rule out a point
    where equilibria merge. Computing them warns of the signs of that.

    Parameters
    ----------
    model
        A :class:`Game`, :class:`Markets` or a :class:`Mixture`. A mixture takes only
        ``method="npl"``, and assumes that each market's first state is a draw from its type's
        steady state. Its ``loglik`` includes that draw. It is the likelihood at NPL's fixed point,
        which can be far below the peak, so it cannot rank models or test a restriction. The fit
        warns if it met a clearly higher point.
    panel
        A row for each market and period, in any order, with the columns ``market``, ``period``
        (whole numbers), each exogenous variable, the kind of market if there are several, and
        ``action_1``, ... and ``previous_1``, .... If the last are absent, they are taken from the
        lag. With ``own_transition``, give ``state_1``, ... in their place.

        For anonymous firms, any of these may replace the firms' columns. Firms that are out and
        stay out need not be counted or listed, but an empty market still needs its row: zero
        counts, or one firm with ``action`` and ``previous`` of 0.

        - ``incumbents`` (active last period), ``entrants`` and ``exits``, with two actions.
        - ``from_0_to_1``, ``from_1_to_0``, ...: how many firms in each own state took each action.
        - A row for each firm as well, with ``firm``, ``action`` and, if known, ``previous``.
    method
        Four estimators take the first stage as firms' beliefs, and never solve the game:

        - ``"two_step"`` maximises the pseudo likelihood.
        - ``"gmm"`` makes choice residuals orthogonal to instruments, and tests the model.
        - ``"least_squares"`` brings best responses close to the frequencies.
        - ``"bbl"`` minimises the gains from perturbed policies, valued by forward simulation.

        Five use it only as a start, and end at an equilibrium:

        - ``"npl"`` updates beliefs and maximises again, until they stop changing. On data from
          an unstable equilibrium it can fail, or settle on a wrong answer. Then, unless you give
          ``first_stage`` or ``relaxation``, it starts once more, with Anderson's steps, from EPL's
          estimate or, failing that, from the logit or frequencies.
        - ``"one_step"`` takes one scoring step on the likelihood from NPL's estimate.
        - ``"epl"``, ``"nfxp"`` and ``"mpec"`` are three ways to a local maximum of the
          likelihood; in a small sample they may reach different ones. EPL is the quickest.
          NFXP follows one branch of equilibria, and stops at a fold. MPEC
          forms a dense Jacobian, which limits it to a few hundred states.
    first_stage
        ``"frequency"``, ``"logit"`` or ``"kernel"``; the result of :func:`first_stage`;
        ``"random"``; or your own probabilities ``[player, state, action]``, which standard errors
        treat as known. For the first four methods, and with ``steps``, the default is the logit or
        frequencies, whichever Akaike's criterion prefers: the precise one in small samples, the
        consistent one in large. The others also take a list, start from each, and keep the result
        with the highest likelihood. Their default is ``["logit", "frequency", "random"]``.
    fixed
        Parameters to hold, with their values.
    start
        For a mixture: values of the parameters to start from, or a list of such. By default it
        spreads the types around a two-step estimate that ignores them, and then starts again with
        them closer together or further apart, while that helps. If markets reveal their types
        sharply, it also shifts them all by a type, and doubles their spread. Each start climbs the
        likelihood before NPL takes over, and the fixed point with the highest likelihood is kept. A
        restart that climbs only to a lower peak is abandoned.
    steps
        For ``"npl"`` and ``"epl"``: stop after exactly this many, the K-step estimator.
    relaxation
        For ``"npl"``: move only this share of the way to the best response, which cures
        overshooting. ``"spectral"`` chooses each step's share. ``"anderson"`` combines the last ten
        steps, and is the likeliest to reach a fixed point that repels every damped iteration; it is
        the default for the NPL inside ``"one_step"``.
    weights
        For ``"least_squares"``: ``"efficient"``, the default, or ``"identity"``.
    instruments
        For ``"gmm"``: a table with a row for each of ``model.states``. Each column, and a constant,
        gives a moment for each firm and action; any that repeat the others are left out. The
        default is the variables of the first-stage logit, and the regressors at its probabilities.
    simulations
        For ``"bbl"``: how many paths to simulate from each state. By default as many as there are
        observations, but from 500 to 20,000.
    seed
        Decides the random starts, and the draws of ``"bbl"``.
    tol
        NPL and EPL have converged when no probability changes by more than this. NFXP and MPEC
        must come within a thousandth of a standard error of the maximum. For a mixture it bounds
        the change in the actions' values.
    max_iterations
        After this many, an estimator warns and sets ``converged`` to false.
    workers, checkpoint
        As for :func:`pygames.monte_carlo`, with starts in place of replications. A mixture's
        default restarts follow one another, so give it a list as ``start``.

    Returns
    -------
    Estimate
        Its ``details`` hold ``"ccp"``, the fitted probabilities; ``"best_response"`` to them at the
        estimates, which is the same if they are an equilibrium; and ``"starts"``, a table of where
        each start ended. NPL, two-step and EPL add ``"path"``, the estimates at each step, and
        ``"changes"``, each step's largest change in a probability. GMM adds
        ``"overidentification"``: Hansen's ``statistic``, its ``df`` and ``p_value``. It tests the
        first stage along with the model, unless that is ``"frequency"``; then a p-value below
        0.001 warns. A mixture has no path, but ``"types"``, each type's ``effect`` and ``share``,
        and ``"posterior"``, each market's probability of being each type.

    Examples
    --------
    In this simulated panel, the true competition effect and entry cost are both 1.

    >>> from pygames import choice
    >>> from pygames.papers import aguirregabiria_mira as paper
    >>> truth = choice.solve(paper.game(), paper.params(2))
    >>> panel = choice.simulate(truth, markets=2000, periods=5, seed=0)
    >>> fit = choice.estimate(paper.game(), panel, "npl", first_stage="logit")
    >>> fit.params[["competition", "entry_cost"]].round(2).to_dict()
    {'competition': 1.04, 'entry_cost': 0.98}
    >>> fit.std_errors[["competition", "entry_cost"]].round(2).to_dict()
    {'competition': 0.15, 'entry_cost': 0.02}
    """
    particular = {
        "steps": steps,
        "relaxation": relaxation,
        "weights": weights,
        "instruments": instruments,
        "simulations": simulations,
    }
    game = primitives(model)
    given = {name: value for name, value in particular.items() if value is not None}
    options = _checked_options(game, method, seed, tol, max_iterations, given)
    parameters = Parameters.checked(game.parameters, fixed)
    worker_count(workers)
    design: dict[str, Any] = {"function": "choice.estimate", "model": model, "method": method}
    design |= particular | {"fixed": parameters.held, "start": start, "seed": options.rng}
    design |= {"first_stage": first_stage, "tol": tol, "max_iterations": max_iterations}
    call = _Call(
        method, first_stage, start, parameters, options, given, workers, checkpoint, design
    )
    with blas_threads_for(game.largest):
        if isinstance(model, Mixture):
            return _estimate_mixture(model, panel, call)
        return _estimate_game(game, panel, call)


@dataclass(frozen=True, eq=False)
class _Call:
    """The arguments of one call of `estimate`."""

    method: str
    first_stage: Any
    start: Any
    parameters: Parameters
    options: Options
    given: dict[str, Any]  # those of the options that only some methods take
    workers: int | None
    checkpoint: File | None
    design: dict[str, Any]  # what a checkpoint must agree on, besides the panel


def _estimate_game(game: ModelPrimitives, panel: pd.DataFrame, call: _Call) -> Estimate:
    if call.start is not None:
        raise ModelError("start= goes with a Mixture. Other models start from first_stage=.")
    method, options, sample = METHODS[call.method], call.options, count_choices(game, panel)
    problem = Problem(game, sample.counts, call.parameters)
    if callable(method.memory):
        method.memory(problem, options)
    else:
        problem.require_memory(copies=method.memory)

    forgets_start = method.forgets_start and options.steps is None
    stages = _first_stages(game, sample, call, several_allowed=forgets_start)
    results = _run_from_each(
        lambda stage: method.run(problem, stage, options), stages, sample, call
    )
    labels = [stage.method for stage in stages]
    kept = None if forgets_start else stages[0]
    doubts = Doubts(problem, results, kept, forgets_start and method.maximizes)

    by_default = forgets_start and call.first_stage is None and options.relaxation is None
    may_retry = by_default and "relaxation" in method.takes
    if may_retry and (doubts.result.failure or doubts.has_strayed()):
        # The fixed point with the highest likelihood may be one that plain steps cannot reach.
        nearby = (
            FirstStage("EPL", doubts.ml_result.ccp) if doubts.ml_result else doubts.aic_first_stage
        )
        results.append(method.run(problem, nearby, replace(options, relaxation="anderson")))
        labels.append(f"{nearby.method}, Anderson")
        doubts = Doubts(problem, results)

    response = Response(game, doubts.result.theta, doubts.result.ccp).ccp
    return _report(_title(call.method, options), sample, doubts, labels, response, options.tol)


def _estimate_mixture(model: Mixture, panel: pd.DataFrame, call: _Call) -> Estimate:
    if call.method != "npl" or call.given:
        raise ModelError(
            "A Mixture is estimated by method='npl', run to its fixed point: leave out steps= and "
            "the like. For the other methods, sort the markets with pygames.group_markets and "
            "treat the types as observed: choice.Markets, with an intercept named for each type."
        )
    game, types = primitives(model), latent_types(model)
    sample = count_choices(types.observed, panel)
    search.check_memory(game, types, sample)
    (first,) = _first_stages(types.observed, sample, call, several_allowed=False)
    starts = search.checked_starts(types, call.parameters, call.start)
    if not starts and call.checkpoint is not None:
        raise ModelError(ONE_START)
    mixture = search.MixtureSearch(game, types, sample, call.parameters, first, call.options)
    if starts:
        results = _run_from_each(mixture.from_given, starts, sample, call)
        found = {f"given {k}": result for k, result in enumerate(results, start=1)}
    else:
        found = mixture.from_default()
    doubts = MixtureDoubts(Problem(game, sample.counts, call.parameters), list(found.values()))
    return _report("mixture NPL", sample, doubts, list(found), doubts.result.ccp, call.options.tol)


def _report(
    name: str, sample: Sample, doubts: Doubts, labels: list[str], response: Floats, tol: float
) -> Estimate:
    """`labels` name the starts, and `response` is the best response to the fitted probabilities."""
    best, kept, parameters = doubts.result, doubts.kept_first_stage, doubts.problem.parameters
    reasons = doubts.at_fit() + [RANDOM] * (kept is not None and kept.method == "random")
    on_starts = doubts.notes_on_starts(tol) if kept is None else kept.notes
    notes = [*sample.notes, *on_starts, *best.notes, *reasons]
    if best.failure:
        warn(" ".join([f"{name} failed.", best.failure, *sample.doubts, *reasons]))
        notes.append(best.failure)
    elif sample.doubts or reasons:
        warn(" ".join([*sample.doubts, *reasons]))
    starts = pd.DataFrame(
        [[not each.failure, each.iterations, each.loglik, *each.theta] for each in doubts.results],
        index=pd.Index(labels, name="start"),
        columns=["converged", "iterations", "loglik", *parameters.names],
    )
    return Estimate(
        pd.Series(best.theta, index=parameters.names),
        doubts.covariance,
        method=name if kept is None else f"{name} ({kept.method})",
        loglik=best.loglik,
        converged=not best.failure,
        iterations=best.iterations,
        observations=sample.observations,
        fixed=list(parameters.held),
        notes=notes,
        details={
            "ccp": best.ccp.copy(),  # the standard errors have yet to read the original
            "best_response": response.copy(),
            **best.details,
            "starts": starts.astype({"loglik": float}),
        },
    )


def _first_stages(
    game: ModelPrimitives, sample: Sample, call: _Call, several_allowed: bool
) -> list[FirstStage]:
    given = STARTS if call.first_stage is None and several_allowed else call.first_stage
    is_list = isinstance(given, list | tuple) and all(
        isinstance(each, str | FirstStage) or np.ndim(each) == 3 for each in given
    )
    listed = list(given) if is_list else [given]
    if not listed or (len(listed) > 1 and not several_allowed):
        raise ModelError(
            "Give one first_stage. Only an estimator that is iterated to convergence, and so has a "
            "likelihood to compare, can try several; a Mixture takes several as start=."
        )
    return [checked_first_stage(game, sample.counts, each, call.options.rng) for each in listed]


def _run_from_each(
    run: Callable[[Any], EstimatorResult], starts: Sequence[Any], sample: Sample, call: _Call
) -> list[EstimatorResult]:
    workers = call.workers
    if call.checkpoint is None:
        if len(starts) == 1 or (workers is None and worker_count(workers) == 1):
            # A large game keeps its BLAS threads.
            return [run(start) for start in progress.steps(starts, "start")]
        return run_tasks(run, starts, workers, name="start")
    if len(starts) < 2:
        raise ModelError(ONE_START)
    design = call.design | {"panel": sample.counts}
    with opened(call.checkpoint, design, _stored, _restored) as checkpoint:
        results = run_tasks(run, starts, workers, False, checkpoint, "start")
    if (best := best_of(results)).covariance is _not_kept:
        place = results.index(best)
        results[place] = run_tasks(run, [starts[place]], workers)[0]
    return results


def _stored(result: EstimatorResult) -> dict[str, Any] | None:
    """A start that failed is run again on resuming: where it stopped depends on rounding."""
    fields = "theta", "ccp", "loglik", "iterations"
    return None if result.failure else {name: getattr(result, name) for name in fields}


def _restored(plain: dict[str, Any]) -> EstimatorResult:
    return EstimatorResult(covariance=_not_kept, **plain)


def _not_kept() -> Any:
    """A checkpoint holds only enough to compare the starts, so the best one is run again."""
    raise np.linalg.LinAlgError("a checkpoint keeps no covariance")


def _checked_options(
    game: ModelPrimitives,
    method: str,
    seed: Seed,
    tol: float,
    max_iterations: int,
    given: dict[str, Any],
) -> Options:
    takes, given = METHODS[checks.one_of("method", method, METHODS)].takes, dict(given)
    for name in given.keys() - takes:
        owners = " or ".join(repr(key) for key, other in METHODS.items() if name in other.takes)
        raise ModelError(f"{name}= goes with method={owners}, not with {method!r}.")
    if "steps" in given:
        given["steps"] = checks.whole_number("steps", given["steps"], least=1)
    if "relaxation" in given:
        given["relaxation"] = npl.checked_relaxation(given["relaxation"], "steps" in given)
    if "weights" in given:
        checks.one_of("weights", given["weights"], ["efficient", "identity"])
    if "instruments" in given:
        given["instruments"] = state_table(game, "instruments", given["instruments"])
    if "simulations" in given:
        given["simulations"] = checks.whole_number(
            "simulations", given["simulations"], least=bbl.BATCHES
        )
    return Options(
        checks.generator(seed),
        checks.positive_number("tol", tol),
        checks.whole_number("max_iterations", max_iterations, least=1),
        **given,
    )


def _title(method: str, options: Options) -> str:
    name = METHODS[method].name
    if options.steps is not None:
        return (
            "two-step" if (method, options.steps) == ("npl", 1) else f"{options.steps}-step {name}"
        )
    if method == "least_squares":
        return f"{options.weights}-weighted {name}"
    if method == "npl" and options.relaxation not in (None, 1):
        names = {"spectral": "spectral", "anderson": "Anderson"}
        return f"{names.get(str(options.relaxation), 'relaxed')} {name}"
    return name

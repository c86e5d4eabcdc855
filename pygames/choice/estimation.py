"""`estimate`: check the options, run an estimator from each start, and report the best."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygames.choice import multistart
from pygames.choice.counts import Sample, count_choices
from pygames.choice.estimators.problem import Options, Problem, Run
from pygames.choice.first_stages import FIRST_STAGES, FirstStage, best_by_aic
from pygames.choice.latent.npl import below_peak
from pygames.choice.latent.search import check_memory, mixture_runs
from pygames.choice.latent.starts import checked_starts
from pygames.choice.methods import METHODS, checked_options, title
from pygames.choice.mixture import Mixture
from pygames.choice.parts import Model, checked_ccp, checked_model
from pygames.choice.response import Response
from pygames.choice.review import Review
from pygames.core import checks, progress
from pygames.core.arrays import Floats, Params, Seed
from pygames.core.checkpoints import File
from pygames.core.errors import ModelError, warn
from pygames.core.estimate import Estimate
from pygames.core.parallel import worker_count
from pygames.core.speed import blas_threads_for

STARTS = ("logit", "frequency", "random")
RANDOM = "From a random first stage, this is not consistent. Leave first_stage= out."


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
          ``first_stage`` or ``relaxation``, it starts once more from EPL's estimate, with
          Anderson's steps.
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
    options = checked_options(checked_model(model), method, seed, tol, max_iterations, **particular)
    held = checks.known_parameters({} if fixed is None else fixed, model.parameters)
    if len(held) == len(model.parameters):
        raise ModelError("Every parameter is held, so there is nothing to estimate. Free one.")
    worker_count(workers)
    is_mixture = isinstance(model, Mixture)
    if start is not None and not is_mixture:
        raise ModelError("start= goes with a Mixture. Other models start from first_stage=.")
    seen = model._model if isinstance(model, Mixture) else model
    sample = count_choices(seen, panel)
    values = np.array([held.get(name, np.nan) for name in model.parameters])
    problem = Problem(model, sample.counts, values)
    if isinstance(model, Mixture):
        check_memory(model, sample)
    else:
        METHODS[method].check_memory(problem, options)

    several = METHODS[method].forgets_start and steps is None
    with blas_threads_for(model._order):
        starts = [
            _fit_start(seen, sample.counts, stage, options.rng)
            for stage in _list_starts(first_stage, several and not is_mixture)
        ]
        design = {"function": "choice.estimate", "model": model, "panel": sample.counts}
        design |= {"method": method, "fixed": held, "start": start, "seed": options.rng}
        design |= {"first_stage": first_stage, "tol": tol, "max_iterations": max_iterations}
        each = partial(
            multistart.run_from_each,
            workers=workers,
            checkpoint=checkpoint,
            design=design | particular,
        )
        if not isinstance(model, Mixture):
            runs = each(lambda stage: METHODS[method].run(problem, stage, options), starts)
            labelled = [(stage.method, run) for stage, run in zip(starts, runs, strict=True)]
        elif checked_starts(model, start, held):
            given = start if isinstance(start, list | tuple) else [start]
            runs = each(partial(_mixture_run, model, sample, held, starts[0], options), given)
            labelled = [(f"given {k}", run) for k, run in enumerate(runs, start=1)]
        else:
            if checkpoint is not None:
                multistart.require_several(1)
            labelled = mixture_runs(model, sample, held, starts[0], None, options)
            runs = [run for _, run in labelled]
        kept = None if several else starts[0]
        review = _review(problem, runs, kept, several and METHODS[method].maximises)
        by_default = first_stage is None and relaxation is None and several and not is_mixture
        repelled = by_default and "relaxation" in METHODS[method].takes
        if repelled and (review.run.failure or review.has_strayed()):
            # The fixed point with the highest likelihood may be one that plain steps cannot reach.
            nearby = FirstStage("EPL", review.peak.ccp) if review.peak else review.from_data
            runs.append(
                METHODS[method].run(problem, nearby, replace(options, relaxation="anderson"))
            )
            labelled.append((f"{nearby.method}, Anderson", runs[-1]))
            review = _review(problem, runs, kept, is_maximum=False)
        best = review.run
        doubts = [*best.doubts, *multistart.doubts_on(runs, best), *review.doubts_at_fit()]
        response = best.ccp if is_mixture else Response(model, best.theta, best.ccp).ccp

    name = "mixture " * is_mixture + title(method, options)
    on_starts = multistart.notes_on(runs, best, options.tol) if several else starts[0].notes
    doubts += below_peak(runs, best, int(problem.free.sum()))
    doubts += [RANDOM] * (not several and starts[0].method == "random")
    notes = [*sample.notes, *on_starts, *best.notes, *doubts]
    if best.failure:
        warn(" ".join([f"{name} failed.", best.failure, *sample.doubts, *doubts]))
        notes.append(best.failure)
    elif sample.doubts or doubts:
        warn(" ".join([*sample.doubts, *doubts]))
    return Estimate(
        pd.Series(best.theta, index=model.parameters),
        review.covariance,
        method=name if several else f"{name} ({starts[0].method})",
        loglik=best.loglik,
        converged=not best.failure,
        iterations=best.iterations,
        observations=sample.observations,
        fixed=list(held),
        notes=notes,
        details={
            "ccp": best.ccp.copy(),  # the standard errors have yet to read the original
            "best_response": response.copy(),
            **best.details,
            "starts": multistart.starts_table(model, labelled),
        },
    )


def _review(problem: Problem, runs: list[Run], kept: FirstStage | None, is_maximum: bool) -> Review:
    best = multistart.best_of(runs)
    return Review(problem, best, [run for run in runs if run is not best], kept, is_maximum)


def _mixture_run(
    model: Mixture,
    sample: Sample,
    held: dict[str, float],
    first: FirstStage,
    options: Options,
    start: Params,
) -> Run:
    return mixture_runs(model, sample, held, first, start, options)[0][1]


def _list_starts(first_stage: Any, several_allowed: bool) -> list[Any]:
    if first_stage is None:
        return list(STARTS) if several_allowed else [None]
    is_list = isinstance(first_stage, list | tuple) and all(
        isinstance(start, str | FirstStage) or np.ndim(start) == 3 for start in first_stage
    )
    starts = list(first_stage) if is_list else [first_stage]
    if not starts or (len(starts) > 1 and not several_allowed):
        raise ModelError(
            "Give one first_stage. Only an estimator that is iterated to convergence, and so has a "
            "likelihood to compare, can try several; a Mixture takes several as start=."
        )
    return starts


def _fit_start(game: Model, counts: Floats, start: Any, rng: np.random.Generator) -> FirstStage:
    if start is None:
        return best_by_aic(game, counts)
    if isinstance(start, FirstStage):
        if not game.states.equals(start._states):
            raise ModelError(
                "This first stage is for a game with other states; fit it to this one."
            )
        checked_ccp(game, "first_stage", start.ccp)
        return start
    if not isinstance(start, str):
        return FirstStage("given", checked_ccp(game, "first_stage", start))
    if checks.one_of("first_stage", start, [*FIRST_STAGES, "random"]) == "random":
        ccp = rng.dirichlet(np.ones(game.actions), size=counts.shape[:2])
        return FirstStage("random", ccp)
    return FIRST_STAGES[start](game, counts)

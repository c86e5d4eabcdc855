"""`counterfactual`: find the equilibrium before a change, and the one that it turns into."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import partial

import numpy as np
import pandas as pd

from pygames.choice.bellman import Conditions, Response, point_at
from pygames.choice.effects import Counterfactual
from pygames.choice.equilibrium import (
    Equilibrium,
    as_equilibrium,
    conditions_at,
    played_in,
    solve,
    solve_anywhere,
    solve_nearby,
)
from pygames.choice.model import Model, ModelPrimitives, primitives
from pygames.choice.paths import floats_to_follow, homotopy
from pygames.choice.search import is_same, search
from pygames.core import checks, continuation, progress
from pygames.core.arrays import Floats, Params, Seed
from pygames.core.errors import ConvergenceError, ModelError, warn
from pygames.core.estimate import Estimate, delta_slopes
from pygames.core.speed import blas_threads_for

Change = Params | Callable[[pd.Series], Params]

# A mean gap in probabilities above this is more than a first stage's noise usually explains.
FAR = 0.05


@progress.shown("Counterfactual")
def counterfactual(
    model: Model,
    baseline: Estimate | Equilibrium | Params,
    change: Change | None = None,
    *,
    new_model: Model | None = None,
    starts: int = 30,
    seed: Seed = 0,
) -> Counterfactual:
    """Change a game unexpectedly and for ever, and follow its equilibrium there.

    Theory does not say which equilibrium is played after a change. This takes the one that the old
    equilibrium turns into as the change is made gradually. If the path folds on the way, there is
    no such one. It then warns, and reports where damped best responses lead from the fold. A pair
    of folds so close that the path barely turns can be missed; :func:`follow` can look closer.

    Parameters
    ----------
    model
        The :class:`Game`, :class:`Markets` or :class:`Mixture` before the change.
    baseline
        An :class:`~pygames.Estimate`, which supplies the equilibrium next to its fitted
        probabilities, and the covariance for confidence intervals. For bootstrap intervals, pass a
        bootstrap's ``estimate``. Or an :class:`Equilibrium`; or parameters, to be solved for one.
    change
        New values for some parameters. If they depend on the old ones, give a function, as in
        ``lambda p: {"entry_cost": 0.8 * p["entry_cost"]}``, so that the intervals allow for it.
    new_model
        The game after the change, if its discount factor, transitions or profit function differ.
        It needs the same players, actions and number of values of each state variable. Parameters
        carry over by name, and states by position: a market at the old grid's first value finds
        itself at the new grid's first.
    starts, seed
        For a search for other equilibria after the change, as in :func:`equilibria`. 0 skips it.

    Examples
    --------
    Halving the entry cost brings more entry, and as much more exit.

    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=2, market_size=size, discount=0.95, anonymous=True)
    >>> params = dict(fixed_cost=1.5, market_size=1, competition=1, entry_cost=2)
    >>> result = choice.counterfactual(game, params, {"entry_cost": 1}, starts=5)
    >>> result.long_run().loc[["mean_firms", "entrants", "exits"], "change"].round(2).to_dict()
    {'mean_firms': 0.07, 'entrants': 0.11, 'exits': 0.11}
    """
    if isinstance(change, Model):
        raise ModelError("change takes parameter values; pass another game as new_model=.")
    if isinstance(baseline, list):
        raise ModelError("baseline must be one equilibrium; choose from the list, as in found[0].")
    game, new_game = primitives(model), primitives(_checked_new_model(model, new_model))
    if change is None and new_model is None:
        raise ModelError("Nothing changes. Give new parameter values, new_model=, or both.")
    checks.whole_number("starts", starts, least=0)
    rng, new_theta = checks.generator(seed), partial(_new_theta, new_game, change)
    # With a new model, each point of the path has beliefs in both.
    beliefs = sum(kind.sizes.beliefs for kind in new_game.kinds) * (1 if new_game is game else 3)
    game.require_memory("A counterfactual", floats_to_follow(game, equilibria=0) + beliefs)
    with blas_threads_for(game.largest):
        origin, notes = _origin(model, baseline)
        theta = new_theta(pd.Series(origin.theta, index=model.parameters))
        path = homotopy(origin, new_game, theta)
        point, merged = continuation.trace_forward(path, origin.point, steps=10)
        end = (solve_anywhere if point.is_fold else solve_nearby)(new_game, theta, point.y)
        if end is None:
            raise ConvergenceError(
                f"The path of equilibria ends {point.t:.0%} of the way, and best responses lead to "
                "no other. Search for them with choice.equilibria."
            )
        found, _ = search(new_model or model, theta, starts, rng)
    others = [other for other in found if not is_same(other.ccp, end.ccp)]

    if dropped := [name for name in model.parameters if name not in new_game.parameters]:
        notes.append(f"The new model has no {checks.listed(dropped)}.")
    if merged:
        notes.append(
            "On the way the equilibrium merges with another, which is followed from there."
        )
    if point.is_fold:
        notes.append(
            f"The path of equilibria folds {point.t:.1%} of the way to the change, so the old "
            "equilibrium has no continuation. The one shown is where damped best responses lead "
            "from the fold. That is an assumption, and it has no confidence intervals."
        )
        warn(notes[-1])
    before, after = as_equilibrium(model, origin), as_equilibrium(new_model or model, end)
    if before.stable and not after.stable:
        notes.append(
            "The equilibrium is stable under best responses before the change, but not after."
        )
    notes.append(_on_search(len(others), starts))
    fit = None
    if isinstance(baseline, Estimate):  # a copy, since its user may edit the parameters in place
        fit = copy(baseline)
        fit.params = baseline.params.copy()
    fold = point.t if point.is_fold else None
    # Worked out now, since by the time intervals are wanted `change` may mean something else.
    slopes = np.zeros((len(theta), 0)) if fit is None else delta_slopes(fit, new_theta, len(theta))
    return Counterfactual(before, after, fold, others, tuple(notes), fit, slopes)


def _origin(
    model: Model, baseline: Estimate | Equilibrium | Params
) -> tuple[Conditions, list[str]]:
    if isinstance(baseline, Equilibrium):
        return conditions_at(played_in(model, baseline)), []
    if not isinstance(baseline, Estimate):
        return conditions_at(solve(model, baseline)), []
    if not baseline.converged:
        raise ModelError(
            "This estimate did not converge, so it has no counterfactual; see its notes."
        )
    if "ccp" not in baseline.details:
        note = "The estimate has no fitted probabilities, so its equilibrium is solve's default."
        return conditions_at(solve(model, baseline.params)), [note]

    game = primitives(model)
    theta = checks.parameter_vector(baseline.params, game.parameters)
    fitted = game.checked_ccp("The estimate's details['ccp']", baseline.details["ccp"])
    response = Response(game, theta, fitted).ccp
    if not np.allclose(baseline.details.get("best_response", response), response, atol=1e-6):
        raise ModelError(
            "This estimate is of another game, or its parameters were edited. Pass the game that "
            "was estimated as the model, and any other as new_model=."
        )
    guess = point_at(game, fitted)
    origin = solve_nearby(game, theta, guess) or solve_anywhere(game, theta, guess)
    if origin is None:
        raise ConvergenceError("No equilibrium was found at the estimates; use method='epl'.")
    gaps = np.abs(origin.ccp - fitted).max(axis=-1)
    if gaps.max() < 1e-3:
        return origin, []
    note = (
        "The fitted probabilities are not an equilibrium. The one found from them differs by "
        f"{gaps.mean():.3f} on average and {gaps.max():.3f} at most."
    )
    if gaps.mean() > FAR:
        note += " It may not be the one in the data: use method='epl', which ends at one."
        warn(note)
    return origin, [note]


def _new_theta(game: ModelPrimitives, change: Change | None, params: pd.Series) -> Floats:
    given = {} if change is None else change(params.copy()) if callable(change) else change
    kept = {name: params[name] for name in game.parameters if name in params}
    if isinstance(given, Mapping) and "discount" in given and "discount" not in game.parameters:
        raise ModelError("To change it, pass new_model=dataclasses.replace(game, discount=...).")
    new = checks.known_parameters(given, game.parameters)
    return checks.parameter_vector(kept | new, game.parameters)


def _checked_new_model(old: Model, new: Model | None) -> Model:
    def layout(model: Model) -> list[object]:
        return [
            (labels, s.players, s.actions, s.levels, s.exogenous_shape, *s.columns)
            for labels, s in ((kind.labels, kind.space) for kind in primitives(model).kinds)
        ]

    if new is not None and (not isinstance(new, Model) or layout(new) != layout(old)):
        raise ModelError(
            "new_model must have the model's kinds of market, players, actions and state "
            "variables, each with as many values. To remove an action, give it a prohibitive "
            "cost."
        )
    return new or old


def _on_search(others: int, starts: int) -> str:
    if others:
        return (
            f"After the change the game has at least {others + 1} equilibria, and firms might move "
            "to another; .others lists them."
        )
    if not starts:
        return "No search was made for other equilibria."
    return f"{starts} starts found no other equilibrium after the change; there may still be one."

"""The Hotz-Miller inversion: from choice probabilities to payoffs, with no functional form.

These use a game's actions, states, transitions, shocks and discount factor, and ignore its profit
function.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygames.choice._fast.kernels import tally_probabilities
from pygames.choice.bellman import Beliefs
from pygames.choice.model import Game, Model, ModelPrimitives, primitives
from pygames.choice.states import all_profiles, all_tallies, count_tallies
from pygames.choice.transition import profile_probabilities
from pygames.core import checks, linear, progress
from pygames.core.arrays import Floats
from pygames.core.errors import ModelError
from pygames.core.speed import blas_threads_for

# Rivals' probabilities that vary by less than this do not separate anything.
NO_VARIATION = 1e-8


def value_differences(model: Model, ccp: ArrayLike) -> Floats:
    """The Hotz-Miller inversion: each action's value less that of action 0.

    ``ccp`` and the result are ``[player, state, action]``. No probability may be zero.

    Examples
    --------
    With logit shocks they are the log odds.

    >>> from pygames import choice
    >>> game = choice.Game(players=1, actions=2, profit=lambda s: {"a": s.action}, discount=0.9)
    >>> choice.value_differences(game, [[[0.8, 0.2], [0.1, 0.9]]]).round(2).tolist()
    [[[0.0, -1.39], [0.0, 2.2]]]
    """
    game = primitives(model)
    ccp = game.checked_ccp("ccp", ccp)
    if not ccp.all():
        raise ModelError(
            f"ccp{np.argwhere(ccp == 0)[0].tolist()} is zero, which makes a value infinite. Use a "
            "smooth first stage, such as choice.first_stage(game, panel, 'kernel').ccp."
        )
    return game.shocks.value_differences(ccp)


@progress.shown("Recovering payoffs")
def expected_payoffs(model: Model, ccp: ArrayLike, *, outside: ArrayLike = 0.0) -> Floats:
    """The payoffs, averaged over the rivals' actions, for which ``ccp`` is an equilibrium.

    Parameters
    ----------
    model, ccp
        The game, whose profit function is ignored, and probabilities ``[player, state, action]``.
    outside
        The normalisation: the expected payoff of action 0, as a number or ``[player, state]``.
        Every choice fits the probabilities equally well.

    Returns
    -------
    numpy.ndarray
        ``[player, state, action]``.

    Examples
    --------
    The probabilities give back what an entrant and an incumbent earn.

    >>> from pygames import choice
    >>> def profit(s):
    ...     return {"revenue": s.action, "entry_cost": -s.action * (1 - s.previous)}
    >>> game = choice.Game(players=1, actions=2, profit=profit, discount=0.9)
    >>> ccp = choice.solve(game, {"revenue": 0.5, "entry_cost": 2}).ccp
    >>> choice.expected_payoffs(game, ccp)[0, :, 1].round(2).tolist()
    [-1.5, 0.5]
    """
    game, differences = primitives(model), value_differences(model, ccp)
    shape, given = differences.shape[:2], checks.finite_array("outside", outside)
    if given.shape not in ((), shape):
        raise ModelError(f"outside must be a number or have shape {shape}; got {given.shape}.")
    beliefs, discount = Beliefs(game, game.checked_ccp("ccp", ccp)), model.discount
    # Choosing freely is worth this much more than taking action 0 without its shock.
    surplus = game.shocks.expected_maximum(differences)

    def less_future(values: Floats) -> Floats:
        after_action_0 = beliefs.expect(values.reshape(*shape, -1))[:, :, 0]
        return values - discount * after_action_0.reshape(values.shape)

    with blas_threads_for(game.largest):
        values = linear.solve(less_future, (given + surplus).ravel(), tol=1e-13).reshape(shape)
        future = discount * beliefs.expect(values[..., None])[..., 0]
    return given[..., None] + differences - (future - future[..., :1])


@progress.shown("Recovering payoffs")
def payoffs(
    model: Game,
    ccp: ArrayLike,
    *,
    firm: int | None = None,
    exclude: Sequence[str],
    outside: ArrayLike = 0.0,
    by_count: bool = False,
) -> pd.DataFrame:
    """One firm's payoff from every profile of actions, under an exclusion restriction.

    States that differ only in the excluded variables share their payoffs, but rivals behave
    differently in them. Each gives one linear equation, and least squares solves those. If they are
    too few or too alike, this raises :class:`~pygames.ModelError`.

    Parameters
    ----------
    model, ccp, outside
        As for :func:`expected_payoffs`.
    firm
        Whose payoff, counted from 1 as in the columns ``action_1``, .... Leave it out if
        firms are anonymous.
    exclude
        The columns of ``model.states`` that do not enter it, such as ``["previous_2"]``.
    by_count
        Assume that only the number of rivals taking each action matters. It needs fewer equations,
        and always holds if firms are anonymous.

    Returns
    -------
    pandas.DataFrame
        A row for each value of the other state variables, the firm's action, and the rivals'
        actions or counts. ``payoff`` is the answer. ``misfit`` is the largest error in the
        equations behind it. Where they outnumber the unknowns, it is evidence against the
        restriction or the normalisation, or else sampling error.

    Examples
    --------
    An incumbent's payoff from staying, in the larger market, without and with an active rival.

    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=2, market_size=size, discount=0.95, anonymous=True)
    >>> params = dict(fixed_cost=1.5, market_size=1, competition=1, entry_cost=2)
    >>> ccp = choice.solve(game, params).ccp
    >>> table = choice.payoffs(game, ccp, exclude=["rivals_in_1"])
    >>> table["payoff"].xs((2, 1, 1)).round(2).tolist()  # 2 - 1.5, and that less log 2
    [0.5, -0.19]
    """
    game = primitives(model)
    if not isinstance(model, Game):
        raise ModelError("payoffs takes one Game; pass each kind of market's in turn.")
    player = 0 if model.anonymous and firm is None else checks.whole_number("firm", firm, 1) - 1
    if player >= game.shape[0]:
        raise ModelError(f"firm counts from 1 to {game.shape[0]}; got {firm}.")
    by_count = by_count or model.anonymous
    states = model.states
    excluded = checks.name_list("exclude", exclude)
    for name in excluded:
        checks.one_of("Each name in exclude", name, list(states))
    kept = states.drop(columns=excluded)
    rivals, chances = _rival_outcomes(game, game.checked_ccp("ccp", ccp), player, by_count)
    expected = expected_payoffs(model, ccp, outside=outside)

    could_pool = model.players > 2 and not by_count
    own_action, tables = "action" if model.anonymous else f"action_{player + 1}", []
    groups = kept.groupby(list(kept)).indices.values() if len(kept.T) else [states.index]
    for rows in progress.steps(groups, "group of states"):
        shared, target = kept.iloc[rows[0]].to_dict(), expected[player, rows]
        rank = np.linalg.matrix_rank(chances[rows], tol=NO_VARIATION)
        if rank < len(rivals):
            raise ModelError(
                f"The payoffs are not identified: where {shared}, there are {len(rivals)} unknowns "
                f"for each action, and the excluded variables give {rank} distinct equations. "
                "Exclude more variables that move the rivals"
                + ", or set by_count=True" * could_pool
                + "."
            )
        solution = np.linalg.lstsq(chances[rows], target)[0]
        misfit = np.abs(chances[rows] @ solution - target).max(axis=0)
        for action in range(model.actions):
            found = {own_action: action, "payoff": solution[:, action], "misfit": misfit[action]}
            tables.append(rivals.assign(**shared, **found))
    table = pd.concat(tables).astype(kept.dtypes.to_dict())
    return table.set_index([*kept, own_action, *rivals])


def _rival_outcomes(
    game: ModelPrimitives, ccp: Floats, player: int, by_count: bool
) -> tuple[pd.DataFrame, Floats]:
    """What the rivals can do, a row for each outcome, and its probability ``[state, outcome]``."""
    space, rivals = game.space, game.space.players - 1
    outcomes = count_tallies(rivals, game.actions) if by_count else game.actions**rivals
    advice = "Set by_count=True, or use fewer players or actions."
    what = f"The table of {outcomes:,} things that rivals can do"
    game.require_memory(what, 3 * space.size * outcomes, "" if by_count else advice)
    if not by_count:
        names = [f"action_{rival + 1}" for rival in range(space.players) if rival != player]
        chances = profile_probabilities(np.delete(ccp, player, axis=0).mT).T
        return pd.DataFrame(all_profiles(rivals, game.actions), columns=names), chances
    tallies = all_tallies(rivals, game.actions)
    chances = tally_probabilities(space.rivals_in_group[player], space.by_group(ccp))
    names = [f"rivals_{action}" for action in range(1, game.actions)]
    return pd.DataFrame(tallies[:, 1:], columns=names), chances

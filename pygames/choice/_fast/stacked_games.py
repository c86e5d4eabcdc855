"""Solve several types of one anonymous game at once, as *copies* in shared arrays.

`StackedSolver` gives the results of `latent.solvers.TypeSolver`, several times as quickly. Arrays
are indexed ``[copy, state, action, column]``, or without the action.

The *unknowns* are ``[copy, state, action]``: the state's value V in the place of action 0, and then
each other action's value less that of action 0. Given V, a firm's choice depends only on the other
groups in its own market today. Those small systems are solved first. What is left for V has the
form I - βF, where F now allows for how rivals answer.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from pygames.choice._fast.kernels import tally_probabilities
from pygames.choice._fast.stacked_chains import StackedHorizon, nearby_steady_states, steady_states
from pygames.choice.model import MarketKind, ModelPrimitives
from pygames.choice.profit import Payoffs
from pygames.choice.states import StateSpace, with_one_more
from pygames.core import fixed_point
from pygames.core.arrays import Floats, Integers

# The most numbers in a stack's table of the firms' moves. More would only spill out of the cache.
STACK_FLOATS = 150_000
MOST_JACOBIANS, MOST_REUSES, MOST_DAMPED = 8, 12, 200
# A Jacobian is kept while at least this share of the copies shrink their steps by this factor.
GAINING, QUICKLY = 0.3, 0.15
NEAR = 1e-3  # the tolerance at which damped steps hand over


def stack_size(space: StateSpace) -> int:
    """The most types that are solved together."""
    return max(STACK_FLOATS // (space.size * space.structures), 1) if space.anonymous else 1


class StackedSolver:
    """`last_resorts` solve each of these `kinds` alone, where the steps here fail."""

    def __init__(
        self,
        game: ModelPrimitives,
        kinds: Sequence[MarketKind],
        last_resorts: Sequence[Callable[[Floats, Floats, float], Floats]],
    ) -> None:
        self.game, self.loading = game.only(kinds[0]), np.array([kind.loading for kind in kinds])
        self.states = slice(kinds[0].first_state, kinds[-1].states.stop)
        self._last_resorts = last_resorts

    def solve(self, theta: Floats, guess: Floats, tol: float) -> Floats:
        thetas, start = self.loading @ theta, self._by_type(guess)
        if np.isnan(start[..., 0]).any():
            start = Gaps(self.game, thetas, start, revalue=True).unknowns
        found, done = start.copy(), np.zeros(len(start), bool)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # wild steps are undone
            found, done = _equilibria(self.game, thetas, start, tol)
        for k in np.flatnonzero(~done).tolist():
            alone = self._last_resorts[k](theta, start[[k]], tol)
            found[k] = Gaps(self.game, thetas[[k]], alone, revalue=True).unknowns[0]
        return found.reshape(guess.shape)

    def slopes(self, theta: Floats, unknowns: Floats, exactly: bool) -> Floats:
        at = Gaps(self.game, self.loading @ theta, self._by_type(unknowns))
        slopes = Jacobian(at).solve(arranged(at.stack, at.terms), exactly)
        return self._loaded(slopes).reshape(*unknowns.shape, -1)

    def steady_state(self, unknowns: Floats) -> Floats:
        space, outcomes = self.game.space, self._stack(unknowns).market_outcomes()
        return steady_states(space, outcomes)[:, space.market_state].ravel()

    def steady_states_near(self, unknowns: Floats, known: Floats, nudged: Floats) -> Floats:
        space, outcomes = self.game.space, self._stack(unknowns).market_outcomes()
        shares = known.reshape(-1, space.size)[:, space.one_state_each]
        near = self._stack(nudged).market_outcomes().reshape(-1, *outcomes.shape)
        moved = nearby_steady_states(space, outcomes, shares, near)
        return moved[..., space.market_state].reshape(len(nudged), -1)

    def values(self, theta: Floats, cluster: Floats) -> Floats:
        first, payoffs = self._stack(cluster[0]), self.game.kinds[0].payoffs(theta)
        terms = first.terms(payoffs)
        values = first.horizon.present_value(first.flows(terms))
        tables = [first.regressors(terms, values)]
        for near in map(self._stack, cluster[1:]):
            # One correction, by the first one's matrix, is exact to first order.
            terms = near.terms(payoffs)
            gaps = near.flows(terms) + near.played(near.future(values)) - values
            tables.append(near.regressors(terms, values + first.horizon.present_value(gaps)))
        loaded = [np.concatenate([self._loaded(z[..., :-1]), z[..., -1:]], -1) for z in tables]
        return np.reshape(loaded, (*cluster.shape, -1))

    def _loaded(self, array: Floats) -> Floats:
        """From ``[type, ..., the game's parameter]`` to the mixture's parameters."""
        rows = array.reshape(len(array), -1, array.shape[-1])
        return (rows @ self.loading).reshape(*array.shape[:-1], -1)

    def _by_type(self, unknowns: Floats) -> Floats:
        return unknowns.reshape(-1, self.game.space.size, self.game.actions)

    def _stack(self, unknowns: Floats) -> "Stack":
        return Stack(self.game, self._by_type(unknowns)[..., 1:])


class Stack:
    """Firms play as if each action but 0 were worth ``leads[copy, state, action]`` more than 0."""

    def __init__(self, game: ModelPrimitives, leads: Floats) -> None:
        self.game, self.space = game, game.space
        self.values = np.concatenate([np.zeros((*leads.shape[:2], 1)), leads], axis=-1)
        self.ccp = game.shocks.probabilities(self.values)
        self._is_plain = self.space.state_is_last_action  # then next own states are today's actions
        self.next_own = self.ccp
        if not self._is_plain:
            self.next_own = np.einsum("csa,sao->cso", self.ccp, self.space.own_moves[0])

    @cached_property
    def rivals_next(self) -> Floats:
        """``[copy, state, where the rivals are next period]``."""
        return self._tallies(self.space.rivals_in[0], self.next_own)

    def terms(self, payoffs: Payoffs) -> Floats:
        """Each action's profit terms, averaged over what the rivals do (eq. 4)."""
        rivals = self.space.rivals_in[0]
        actions = self.rivals_next if self._is_plain else self._tallies(rivals, self.ccp)
        today = np.repeat(payoffs.own, len(actions), axis=0)
        today[..., payoffs.strategic_columns] = _averaged(actions, payoffs.strategic[0])
        return today

    @cached_property
    def shock(self) -> Floats:
        return self.game.shocks.expected_shock(self.ccp)

    @cached_property
    def horizon(self) -> StackedHorizon:
        moves = self.next_own[..., None] * self.rivals_next[:, :, None]
        return StackedHorizon(self.game, moves)

    def future(self, values: Floats) -> Floats:
        """Next period's discounted ``values[copy, state, column]``, by own action (eq. 6)."""
        return self._future(self.rivals_next, self._ahead(values))

    def played(self, by_action: Floats) -> Floats:
        """The mean over the firm's own actions."""
        return np.einsum("csa,csak->csk", self.ccp, by_action)

    def flows(self, terms: Floats) -> Floats:
        """What the play earns today: a column for each term, and last for the shocks."""
        return np.concatenate([self.played(terms), self.shock[..., None]], axis=-1)

    def regressors(self, terms: Floats, values: Floats) -> Floats:
        """As `Beliefs.regressors`, with the offset last, given the present `values` of `flows`."""
        both = self.future(values)
        both[..., :-1] += terms
        rounding = 1e-12 * np.abs(both).max(axis=(1, 2), keepdims=True)
        differences = both - both[:, :, :1]
        return np.where(np.abs(differences) < rounding, 0, differences)

    def market_outcomes(self) -> Floats:
        """``[copy, market state, tally of all the firms next period]``."""
        states = self.space.one_state_each
        return self._tallies(self.space.group_sizes[states], self.next_own, states)

    def rival_effects(self, payoffs: Payoffs, theta: Floats, values: Floats) -> Floats:
        """``[copy, state, a, group and b]``: how a's value moves with that group's value of b.

        Next period's ``values[copy, state]`` are held fixed. Action 0 is not among the b.
        """
        space = self.space
        rivals, own_moves = space.rivals_in[0], space.own_transition[0]
        ahead = self._ahead(values[..., None])[:, :, with_one_more(space.players - 2, space.levels)]
        profits = payoffs.strategic[0][:, with_one_more(space.players - 2, space.actions)]
        strategic = theta[:, payoffs.strategic_columns]
        table = np.empty((*self.ccp.shape, space.levels, space.actions))
        for group in range(space.levels):
            # Set one rival in the group apart. If it has none, any will do: the effect is zero.
            apart = np.where(rivals[:, group] > 0, group, rivals.argmax(axis=1))
            rest = rivals - np.eye(space.levels, dtype=np.int64)[apart]
            moves = self._tallies(rest, self.next_own)
            actions = moves if self._is_plain else self._tallies(rest, self.ccp)
            future = self._future(moves, ahead[..., 0].mT @ own_moves[group].T)
            today = np.einsum("csbak,ck->csab", _averaged(actions, profits), strategic)
            table[:, :, :, group] = rivals[:, group, None, None] * (today + future)
        slopes = self.ccp[..., None] * self.game.shocks.scores(self.values)
        # Action 0's chance takes up the others' changes, which drops the large common level.
        by_group = slopes[:, :, 1:, 1:].take(space.decisions, axis=1)
        effects = np.einsum("csagd,csgdb->csagb", table[..., 1:] - table[..., :1], by_group)
        return effects.reshape(*self.ccp.shape, -1)

    def _tallies(
        self, sizes: Integers, chances: Floats, states: Integers | slice = slice(None)
    ) -> Floats:
        by_group = chances.take(self.space.decisions[states], axis=1)
        rows = np.tile(sizes, (len(chances), 1)), by_group.reshape(-1, *by_group.shape[2:])
        return tally_probabilities(*rows).reshape(*by_group.shape[:2], -1)

    def _ahead(self, values: Floats) -> Floats:
        """``[copy, exogenous state, where the rivals are, own state, column]``, a period on."""
        space, copies = self.space, len(values)
        ahead = (
            self.game.discount
            * space.exogenous_transition
            @ values.reshape(copies, space.exogenous_size, -1)
        )
        return ahead.reshape(
            copies, space.exogenous_size, space.levels, -1, values.shape[-1]
        ).swapaxes(2, 3)

    def _future(self, rivals_next: Floats, ahead: Floats) -> Floats:
        space, copies = self.space, len(ahead)
        by_exogenous = rivals_next.reshape(copies, space.exogenous_size, space.structures, -1)
        by_own = by_exogenous @ ahead.reshape(*ahead.shape[:3], -1)
        by_own = by_own.reshape(copies, space.size, space.levels, -1)
        return by_own if self._is_plain else space.own_moves @ by_own


def _averaged(tallies: Floats, table: Floats) -> Floats:
    """From ``[copy, state, tally]`` and ``[state, tally, ...]`` to ``[copy, state, ...]``."""
    by_state = tallies.swapaxes(0, 1) @ table.reshape(*table.shape[:2], -1)
    return by_state.swapaxes(0, 1).reshape(*tallies.shape[:2], *table.shape[2:])


class Gaps:
    """How far the unknowns are from their image. With `revalue`, V is first made exact."""

    def __init__(
        self, game: ModelPrimitives, theta: Floats, unknowns: Floats, revalue: bool = False
    ) -> None:
        self.theta, self.unknowns = theta, unknowns.copy()
        stack = self.stack = Stack(game, unknowns[..., 1:])
        # Profit is linear, so one copy's derivatives serve them all.
        self.payoffs = game.kinds[0].profit.at(theta[0])
        self.terms = stack.terms(self.payoffs)
        today = self.terms @ theta[:, None, :, None]
        if revalue:
            flows = stack.played(today) + stack.shock[..., None]
            self.unknowns[..., :1] = stack.horizon.present_value(flows)
        image = arranged(stack, today + stack.future(self.unknowns[..., :1]))[..., 0]
        image[..., 0] += stack.shock
        self.gaps = image - self.unknowns


def arranged(stack: Stack, worth: Floats) -> Floats:
    """From the actions' values, ``[copy, state, action, column]``, to the unknowns' layout."""
    return np.concatenate([stack.played(worth)[:, :, None], worth[:, :, 1:] - worth[:, :, :1]], 2)


class Jacobian:
    """`damping` is as in `fixed_point.damped_newton`. V is never damped.

    A firm's own probabilities have no effect on V, by the envelope theorem.
    """

    def __init__(self, at: Gaps, damping: float = 0.0) -> None:
        stack = self._stack = at.stack
        space, (copies, states, _) = stack.space, at.unknowns.shape
        effects = arranged(stack, stack.rival_effects(at.payoffs, at.theta, at.unknowns[..., 0]))
        local = self._by_market(effects[:, :, 1:])
        diagonal = (1 + damping) * np.eye(effects.shape[-1])
        self._local = np.linalg.inv(diagonal - local)
        # [copy, state, group and action]: how V moves with a push to that value, in one period.
        self._answers = (effects[:, :, :1] @ self._local.take(space.market_state, axis=1))[:, :, 0]

        own_moves = space.own_transition[0]
        by_group = self._answers.reshape(copies, states, space.levels, -1)
        weights = np.einsum("csga,gao->csog", by_group, own_moves[:, 1:] - own_moves[:, :1])
        weights[:, np.arange(states), :, space.own[0]] += stack.next_own.swapaxes(0, 1)
        moves = weights @ stack.rivals_next.take(space.decisions, axis=1)
        self._horizon = StackedHorizon(stack.game, moves)

    def step(self, gaps: Floats) -> Floats:
        """Newton's step, near enough."""
        return self.solve(gaps[..., None], exactly=False)[..., 0]

    def solve(self, pushes: Floats, exactly: bool) -> Floats:
        """How the unknowns answer ``pushes[copy, state, action, column]`` to their image."""
        space, direct = self._stack.space, self._by_market(pushes[:, :, 1:])
        answers = np.einsum("csi,csik->csk", self._answers, direct.take(space.market_state, axis=1))
        discount = self._horizon.present_value if exactly else self._horizon.roughly
        values = discount(pushes[:, :, 0] + answers)
        future = self._stack.future(values)
        local = self._local @ (direct + self._by_market(future[:, :, 1:] - future[:, :, :1]))
        by_group = local.reshape(len(local), -1, space.actions - 1, pushes.shape[-1])
        by_state = by_group.take(space.market_state * space.levels + space.own[0], axis=1)
        return np.concatenate([values[:, :, None], by_state], axis=2)

    def _by_market(self, array: Floats) -> Floats:
        """From ``[copy, state, action, ...]`` to ``[copy, market, group and action, ...]``."""
        space = self._stack.space
        by_group = array.take(space.decisions[space.one_state_each], axis=1)
        return by_group.reshape(*by_group.shape[:2], -1, array.shape[-1])


def _equilibria(
    game: ModelPrimitives, theta: Floats, guess: Floats, tol: float
) -> tuple[Floats, np.ndarray]:
    """The unknowns at equilibria near `guess`, and which copies have reached one.

    Where Newton's steps lose their way, damped steps start again from the guess.
    """
    found, done = _newton(game, theta, guess, tol)
    if (lost := ~done).any():
        near = _damped(game, theta[lost], guess[lost])
        found[lost], done[lost] = _newton(game, theta[lost], near, tol)
    return found, done


def _newton(
    game: ModelPrimitives, theta: Floats, guess: Floats, tol: float
) -> tuple[Floats, np.ndarray]:
    unknowns, done, going = guess.copy(), np.zeros(len(theta), bool), np.arange(len(theta))
    for _ in range(MOST_JACOBIANS):
        at = Gaps(game, theta[going], unknowns[going])
        unknowns[going], done[going], moved = _with_one_jacobian(at, tol)
        going = going[moved & ~done[going]]
        if not going.size:
            break
    return unknowns, done


def _with_one_jacobian(at: Gaps, tol: float) -> tuple[Floats, np.ndarray, np.ndarray]:
    """The unknowns after some steps, the copies that have converged, and those that have moved.

    A step is taken if the next would be shorter, and halved if not.
    """
    jacobian, unknowns = Jacobian(at), at.unknowns
    step, (done, moved) = jacobian.step(at.gaps), np.zeros((2, len(unknowns)), bool)
    for _ in range(MOST_REUSES):
        at = Gaps(at.stack.game, at.theta, unknowns + step)
        after = jacobian.step(at.gaps)
        shrinkage = _largest(after[..., 1:]) / _largest(step[..., 1:])
        # V is large, and its rounding sets a floor.
        allowed = tol * (1 + _largest(at.unknowns[..., 1:])) + 1e-14 * _largest(at.unknowns)
        fixed = _largest(at.gaps) <= allowed
        taken = fixed | ((shrinkage < 1) & ~done)
        unknowns[taken] = at.unknowns[taken]
        step = np.where(taken[:, None, None], after, step / 2)
        done, moved = done | fixed, moved | taken
        if moved.all() and np.mean((shrinkage < QUICKLY) & ~done) < GAINING:
            break
    return unknowns, done, moved


def _damped(game: ModelPrimitives, theta: Floats, guess: Floats) -> Floats:
    """Where damped steps come near equilibria. They take all these copies as one system."""

    def gaps_at(point: Floats) -> Gaps:
        unknowns = guess.copy()
        unknowns[..., 1:] = point.reshape(unknowns[..., 1:].shape)
        return Gaps(game, theta, unknowns, revalue=True)

    def image(point: Floats) -> tuple[Floats, Floats]:
        at = gaps_at(point)
        return point + at.gaps[..., 1:].ravel(), at.unknowns  # its tables are too large to keep

    def step(unknowns: Floats, gap: Floats, damping: float, tol: float) -> Floats:
        at = Gaps(game, theta, unknowns)
        return Jacobian(at, damping).step(at.gaps)[..., 1:].ravel()

    found = fixed_point.damped_newton(image, guess[..., 1:].ravel(), NEAR, MOST_DAMPED, step)
    return gaps_at(found.point).unknowns


def _largest(array: Floats) -> Floats:
    return np.abs(array).reshape(len(array), -1).max(axis=1)

"""Values and best responses, given beliefs P: v = π + β E[V], where V = (I − βF)⁻¹ flows.

Here v is an action's value, π its expected profit, and V a state's value if all go on playing P.
`Beliefs` has what follows from P alone, and `Response` adds θ to give the map Ψ(θ, P) and its
derivative in P. `Conditions` is that map in the form that Newton's method wants. Solvers and
estimators reach the states only through these, so they need not know whether firms have names, or
how many kinds of market there are.

Arrays are indexed ``[player, state, action, column]``, or without the action. A column is one of
several things that are valued at once.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from pygames.choice._fast.kernels import less_action_0
from pygames.choice._fast.matrix_free import solve_with_values
from pygames.choice.model import MarketKind, ModelPrimitives, join
from pygames.choice.transition import Deviation, Horizon, Transition, average
from pygames.core import linear
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError
from pygames.core.fixed_point import iterate


class Beliefs:
    """Every firm expects all firms, itself included, to play ``ccp`` from now on.

    To value a deviation by one anonymous firm, give what the others play as `rivals`.
    """

    def __init__(self, game: ModelPrimitives, ccp: Floats, rivals: Floats | None = None) -> None:
        self.game, self.ccp = game, ccp
        self.transitions: dict[MarketKind, Transition] = {
            kind: kind.transition(ccp, rivals) for kind in game.kinds
        }
        self.horizons: dict[MarketKind, Horizon] = {
            kind: kind.horizon(each, game.discount) for kind, each in self.transitions.items()
        }

    def regressors(
        self, theta: Floats, guesses: dict[MarketKind, Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """Each action's value less action 0's, as ``regressors @ θ + offset`` (eq. 22).

        The profit's derivatives are taken at `theta`. An iteration passes the same dict of
        `guesses` at each step: present values are left in it, for a large game to start from.
        """
        guesses = {} if guesses is None else guesses
        regressors, offsets = [], []
        for kind, transition in self.transitions.items():
            payoffs = kind.payoffs(theta)
            terms = payoffs.used_derivatives(self._rival_actions(kind))
            flows = self._flows_by_term(self.ccp[:, kind.states], terms)
            values = guesses[kind] = self.horizons[kind].present_value(
                flows, guess=guesses.get(kind)
            )
            choice_values = transition.expect(self.game.discount * values)
            choice_values[..., :-1] += terms
            # Noise is set to zero here, or it would seem to identify a term that cancels.
            slopes, offset = less_action_0(choice_values, payoffs.used, len(kind.loading))
            regressors.append(times(slopes, kind.loading))
            offsets.append(offset)
        return join(regressors), join(offsets)

    def profits(self, theta: Floats) -> Floats:
        """Each action's profit, averaged over what the rivals do (eq. 4)."""
        return join([k.payoffs(theta).expected(self._rival_actions(k)) for k in self.game.kinds])

    def profit_terms(self, theta: Floats) -> Floats:
        """The derivatives of `profits` in θ."""
        return join(
            [
                times(kind.payoffs(theta).derivatives(self._rival_actions(kind)), kind.loading)
                for kind in self.game.kinds
            ]
        )

    def expect(self, values: Floats) -> Floats:
        """Next period's expected ``values[player, state, column]``, by own action (eq. 6)."""
        return join([each.expect(values[:, k.states]) for k, each in self.transitions.items()])

    def expect_transposed(self, weights: Floats) -> Floats:
        """The transpose of the linear map `expect`."""
        by_kind = self.transitions.items()
        return join([each.expect_transposed(weights[:, k.states]) for k, each in by_kind])

    def advance(self, shares: Floats) -> Floats:
        """The shares of the states one period on."""
        return self.expect_transposed((shares[:, None] * self.ccp)[..., None])[0, :, 0]

    def present_value(self, flows: Floats, transposed: bool = False) -> Floats:
        """Of ``flows[player, state, column]`` (eq. 14)."""
        by_kind = self.horizons.items()
        return join([each.present_value(flows[:, k.states], transposed) for k, each in by_kind])

    def choice_values(self, today: Floats, flows: Floats | None = None) -> Floats:
        """Each action's payoff `today`, plus the value of the `flows` from tomorrow on.

        By default those are what ``ccp`` earns from the same payoffs.
        """
        flows = average(self.ccp, today) if flows is None else flows
        return today + self.expect(self.game.discount * self.present_value(flows))

    def today_and_future(
        self, theta: Floats, present_value: Callable[[Floats], Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """The two summands of each action's value: a column for each term, then for the shocks."""
        terms = self.profit_terms(theta)
        values = (present_value or self.present_value)(self._flows_by_term(self.ccp, terms))
        today = np.concatenate([terms, np.zeros((*self.ccp.shape, 1))], axis=-1)
        return today, self.game.discount * self.expect(values)

    def solve_linear(
        self,
        effects: Callable[[Floats], tuple[Floats, Floats]],
        answer: Callable[[Floats], Floats],
        direct: Floats,
        damping: float = 0.0,
        tol: float = 1e-11,
    ) -> Floats:
        """Solve ((1 + damping) I − J) x = direct, where J x is how firms answer a change x.

        `effects` takes x to what it adds to each action's payoff today, and to each state's flow.
        `answer` takes the resulting change in the actions' values to J x, and depends only on
        differences between actions. Raises ``LinAlgError`` if there is no single x.
        """

        def apply(x: Floats) -> Floats:
            return (1 + damping) * x - answer(self.choice_values(*effects(x)))

        def apply_given_values(x: Floats, values: Floats) -> tuple[Floats, Floats]:
            (today, flows), future = effects(x), self.expect(self.game.discount * values)
            return (1 + damping) * x - answer(today + future), flows + average(self.ccp, future)

        kinds = self.game.kinds
        if any(kind.sizes.matrix_free for kind in kinds):
            return solve_with_values(apply_given_values, direct, [k.space for k in kinds], tol)
        return linear.solve(apply, direct, tol)

    def _rival_actions(self, kind: MarketKind) -> Floats:
        return self.transitions[kind].rival_actions(kind.profit.by_tally)

    def _flows_by_term(self, ccp: Floats, terms: Floats) -> Floats:
        """What playing `ccp` earns today: a column for each term, and last the expected shock."""
        shock = self.game.shocks.expected_shock(ccp)
        return np.concatenate([average(ccp, terms), shock[..., None]], axis=-1)


class Response:
    """Ψ(θ, P): each firm's best choice today, if everyone follows P otherwise (eq. 15).

    Changes have a last axis of columns, so that several directions are handled at once. A change
    in probabilities sums to zero over the actions.
    """

    def __init__(
        self, game: ModelPrimitives, theta: Floats, ccp: Floats, rivals: Floats | None = None
    ) -> None:
        self._theta, self._discount, self._shocks = theta, game.discount, game.shocks
        self.beliefs = Beliefs(game, ccp, rivals)
        profits = self.beliefs.profits(theta)[..., None]
        flows = average(ccp, profits) + game.shocks.expected_shock(ccp)[..., None]
        values = self.beliefs.present_value(flows)
        self.values = values[..., 0]
        self.choice_values = (profits + game.discount * self.beliefs.expect(values))[..., 0]
        self.value_differences = self.choice_values - self.choice_values[..., :1]

    @cached_property
    def ccp(self) -> Floats:
        return self._shocks.probabilities(self.value_differences)

    @cached_property
    def scores(self) -> Floats:
        """``[player, state, a, b]``: the derivative of log Ψ(a) with respect to b's value."""
        return self._shocks.scores(self.value_differences)

    def value_change(self, ccp_change: Floats) -> Floats:
        """How the choice-specific values move with P, to first order."""
        return self.beliefs.choice_values(*self.effects(ccp_change))

    def effects(self, ccp_change: Floats) -> tuple[Floats, Floats]:
        """How each action's payoff today moves with P, and how each state's flow does."""
        today = self._rival_effects(ccp_change)
        return today, average(self.beliefs.ccp, today) + average(self._own_effects, ccp_change)

    def value_change_transposed(self, weights: Floats) -> Floats:
        """The transpose of the linear map `value_change`."""
        on_future = self._discount * self.beliefs.expect_transposed(weights)
        on_flows = self.beliefs.present_value(on_future, transposed=True)[:, :, None]
        on_today = weights + self.beliefs.ccp[..., None] * on_flows
        return self._rival_effects.transposed(on_today) + self._own_effects[..., None] * on_flows

    def ccp_change(self, ccp_change: Floats) -> Floats:
        """The Jacobian of Ψ with respect to P, times a change in P."""
        return self.ccp[..., None] * (self.scores @ self.value_change(ccp_change))

    def total_change(self, direct: Floats) -> Floats:
        """(I − Ψ_P)⁻¹ direct: how P moves once firms have answered each other."""

        def effects(change: Floats) -> tuple[Floats, Floats]:
            return self.effects(change.reshape(*self.ccp.shape, -1))

        def answer(values: Floats) -> Floats:
            return (self.ccp[..., None] * (self.scores @ values)).reshape(self.ccp.size, -1)

        moved = self.beliefs.solve_linear(effects, answer, direct.reshape(self.ccp.size, -1))
        return moved.reshape(direct.shape)

    def ccp_change_transposed(self, weights: Floats) -> Floats:
        """The transpose of the linear map `ccp_change`."""
        return self.value_change_transposed(self.scores.mT @ (self.ccp[..., None] * weights))

    @cached_property
    def _rival_effects(self) -> "RivalEffects":
        return RivalEffects(self.beliefs, self._theta, self.values)

    @cached_property
    def _own_effects(self) -> Floats:
        """A firm's gain from its own P. It is zero at a best response: the envelope theorem."""
        return self.value_differences - self._shocks.value_differences(self.beliefs.ccp)


class Conditions:
    """The map Ψ in differences of values, G(θ, y), whose fixed points are the equilibria.

    The unknowns form one flat *point* y: for each player and state, the value of every action but
    0, less that of action 0. Unlike probabilities, these cannot leave their range. The point gives
    P, and the best response to P gives the new values G(θ, y), which are the `image`.
    """

    def __init__(self, game: ModelPrimitives, theta: Floats, point: Floats) -> None:
        self.game, self.theta, self.point = game, theta, point
        self.value_differences = unflatten(game, point)
        self.ccp = game.shocks.probabilities(self.value_differences)
        self.response = Response(game, theta, self.ccp)
        self.image = flatten(self.response.choice_values)

    @cached_property
    def scores(self) -> Floats:
        """``[player, state, a, b]``: the derivative of log P(a) with respect to b's value."""
        return self.game.shocks.scores(self.value_differences)

    @cached_property
    def regressors(self) -> Floats:
        """``[unknown, parameter]``: the derivative of the image with respect to θ."""
        return flatten(self.response.beliefs.regressors(self.theta)[0])

    def ccp_change(self, change: Floats) -> Floats:
        """How P moves with ``change[unknown, column]`` in the point."""
        return ccp_moves(self._ccp_slopes, change)

    def jacobian_times(self, change: Floats) -> Floats:
        """G_y times a change in the point. At an equilibrium G_y has the eigenvalues of Ψ_P."""
        return flatten(self.response.value_change(self.ccp_change(change)))

    def total_change(self, direct: Floats) -> Floats:
        """(I − G_y)⁻¹ direct: how an equilibrium moves once firms have answered each other."""
        if len(self.game.kinds) == 1:
            return self.step(direct, damping=0.0, tol=1e-11)
        by_kind = zip(self.each_kind(), split(self.game, direct), strict=True)
        return merge(self.game, [each.total_change(own) for each, (_, own) in by_kind])

    def step(self, gap: Floats, damping: float, tol: float) -> Floats:
        """Solve ((1 + damping) I − G_y) s = gap."""

        def effects(change: Floats) -> tuple[Floats, Floats]:
            return self.response.effects(self.ccp_change(change))

        return self.response.beliefs.solve_linear(effects, flatten, gap, damping, tol)

    def each_kind(self) -> Iterator["Conditions"]:
        return (Conditions(alone, self.theta, own) for alone, own in split(self.game, self.point))

    @cached_property
    def _ccp_slopes(self) -> Floats:
        return self.ccp[..., None] * self.scores


class RivalEffects:
    """How each action's value moves with the rivals' probabilities in the same period.

    Tomorrow's ``values[player, state]`` are held fixed, which makes it linear in each rival's P.
    """

    def __init__(self, beliefs: Beliefs, theta: Floats, values: Floats) -> None:
        self._decisions, ahead = beliefs.game.decisions, beliefs.game.discount * values
        tables = [
            _rival_effects(kind, transition, theta, ahead[:, kind.states])
            for kind, transition in beliefs.transitions.items()
        ]
        table = tables[0] if len(tables) == 1 else np.concatenate(tables)
        # [state, player and its action, group and its action but 0]: one product for each state.
        self._table = table.reshape(len(table), -1, table.shape[3] * table.shape[4])

    def __call__(self, ccp_change: Floats) -> Floats:
        players, states, actions, columns = ccp_change.shape
        by_decision = ccp_change.reshape(-1, actions, columns)[:, 1:]
        by_group = by_decision.take(self._decisions, axis=0).reshape(states, -1, columns)
        moved = (self._table @ by_group).reshape(states, players, actions, columns)
        return np.ascontiguousarray(moved.swapaxes(0, 1))

    def transposed(self, weights: Floats) -> Floats:
        players, states, actions, columns = weights.shape
        by_group = self._table.mT @ weights.swapaxes(0, 1).reshape(states, -1, columns)
        by_decision = np.zeros((players * states, actions, columns))
        moved = by_group.reshape(-1, actions - 1, columns)
        np.add.at(by_decision[:, 1:], self._decisions.ravel(), moved)
        return by_decision.reshape(weights.shape)


def _rival_effects(
    kind: MarketKind, transition: Transition, theta: Floats, ahead: Floats
) -> Floats:
    """``[state, player, a, group, b - 1]``: how a's value moves as a group shifts from 0 to b.

    It is the change were one of them sure to play b and not 0, times the rivals in the group.
    `ahead` holds next period's discounted values.
    """
    space, payoffs, actions = kind.space, kind.payoffs(theta), kind.space.actions

    def value(plays: Deviation | None, moves: Deviation | None) -> Floats:
        today = payoffs.expected_strategic(transition.rival_actions(kind.profit.by_tally, plays))
        return today + transition.expect(ahead[..., None], moves)[..., 0]

    usual, states = value(None, None), np.arange(space.size)
    ccp, own_moves = space.by_group(transition.ccp), space.by_group(space.own_moves)
    groups, likeliest = ccp.shape[1], ccp.argmax(axis=-1)
    table = np.empty((space.size, space.strategies, actions, groups, actions - 1))
    for group in range(groups):
        gains = np.zeros((space.size, actions, space.strategies, actions))
        for shift in range(1, actions):
            action = (likeliest[:, group] + shift) % actions
            sure = value(
                (group, np.eye(actions)[action]), (group, own_moves[states, group, action])
            )
            gains[states, action] = (sure - usual).swapaxes(0, 1)
        # The gains average to zero over the rival's actions, which gives the last of them.
        rest = np.einsum("sb,sbia->sia", ccp[:, group], gains)
        gains[states, likeliest[:, group]] = -rest / ccp[:, group].max(axis=-1)[:, None, None]
        table[:, :, :, group] = (gains[:, 1:] - gains[:, :1]).transpose(0, 2, 3, 1)
    table *= space.rivals_in_group.swapaxes(0, 1)[:, :, None, :, None]
    return table


def optimal_value_differences(game: ModelPrimitives, theta: Floats, ccp: Floats) -> Floats:
    """Λ(θ, P), as value differences: each firm solves its whole dynamic program (eqs. 7 and 9).

    With the rivals' probabilities fixed, Ψ is a step of policy iteration on that program.
    """
    shocks = game.shocks
    optimal = Response(game, theta, ccp).value_differences
    for player in range(len(ccp)):

        def improve(own: Floats, player: int = player) -> Floats:
            profile = ccp.copy()
            profile[player] = shocks.probabilities(own)
            rivals = ccp if game.space.anonymous else profile
            return Response(game, theta, profile, rivals).value_differences[player]

        # Convergence is quadratic, so the last step is far more accurate than this tolerance.
        found = iterate(improve, optimal[player], tol=1e-8, max_iterations=200)
        if not found.converged:
            raise ConvergenceError(
                f"Policy iteration for player {player} did not settle, which points to rounding "
                "error. Rescale the profit terms, or use a discount factor further from 1."
            )
        optimal[player] = found.point
    return optimal


def flatten(values: Floats) -> Floats:
    """Each of ``values[player, state, action, ...]`` less action 0's, as ``[unknown, ...]``."""
    return (values[:, :, 1:] - values[:, :, :1]).reshape(-1, *values.shape[3:])


def unflatten(game: ModelPrimitives, point: Floats) -> Floats:
    """From ``[unknown, ...]`` to ``[player, state, action, ...]``, with zeros for action 0."""
    values = np.zeros((*game.shape, *point.shape[1:]))
    values[:, :, 1:] = point.reshape(values[:, :, 1:].shape)
    return values


def ccp_moves(slopes: Floats, change: Floats) -> Floats:
    """P's move with ``change[unknown, column]``. `slopes` are its derivatives in the values."""
    players, states, actions, _ = slopes.shape
    by_action = change.reshape(players, states, actions - 1, -1)
    return np.einsum("isab,isbk->isak", slopes[..., 1:], by_action)


def point_at(game: ModelPrimitives, ccp: Floats, least: float = 1e-12) -> Floats:
    """The point that gives these probabilities, with exact zeros raised a little."""
    return flatten(game.shocks.value_differences(np.maximum(ccp, least)))


def split(game: ModelPrimitives, point: Floats) -> Iterator[tuple[ModelPrimitives, Floats]]:
    """Each kind of market, with its share of ``[unknown, ...]``. None involves another's."""
    by_state = point.reshape(*game.shape[:2], -1)
    for kind in game.kinds:
        yield game.only(kind), by_state[:, kind.states].reshape(-1, *point.shape[1:])


def merge(game: ModelPrimitives, points: list[Floats]) -> Floats:
    """The inverse of `split`."""
    by_player = [point.reshape(game.shape[0], -1, *point.shape[1:]) for point in points]
    return join(by_player).reshape(-1, *points[0].shape[1:])


def times(array: Floats, other: Floats) -> Floats:
    """``array @ other`` as one large product, where NumPy would make one for each state."""
    return (array.reshape(-1, array.shape[-1]) @ other).reshape(*array.shape[:-1], *other.shape[1:])

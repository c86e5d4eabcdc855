"""A mixture's parts, in batches of types that are solved together.

The *unknowns* are ``[player, state, action]``, with the batch's parts end to end, and results are
laid out likewise. They are each action's value less that of action 0. In the place of action 0 a
batch may keep the state's own value, which saves it work; that is missing where it is not known.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from pygames.choice import conditions
from pygames.choice.beliefs import Beliefs
from pygames.choice.latent import newton
from pygames.choice.latent.jacobian import Gaps, Jacobian, arranged
from pygames.choice.latent.stack import Stack
from pygames.choice.latent.steady import nearby_steady_states, steady_states
from pygames.choice.mixture import Mixture
from pygames.choice.model import Game
from pygames.choice.parts import Part
from pygames.choice.shocks import SHOCKS
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError

# The most numbers in a batch's table of the firms' moves. More would only spill out of the cache.
BATCH_SIZE = 150_000
EXACT = 1e-12  # the tolerance of an equilibrium that an estimate rests on


class Batch:
    """One type of any game."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.game, self.loading = parts[0].game, np.array([part.loading for part in parts])
        self.states = slice(parts[0].states.start, parts[-1].states.stop)

    def solve(self, theta: Floats, guess: Floats, tol: float) -> Floats:
        return self._solve_one(self.loading[0] @ theta, guess, tol)

    def slopes(self, theta: Floats, unknowns: Floats, tol: float) -> Floats:
        """Of an equilibrium in the mixture's parameters, by the implicit function theorem."""
        at = conditions.Conditions(self.game, self.loading[0] @ theta, unknowns[..., 1:].ravel())
        return conditions.unflatten(self.game, at.with_feedback(at.regressors) @ self.loading[0])

    def steady_state(self, unknowns: Floats) -> Floats:
        """``[state]``: the long-run chance of its market's situation."""
        (motion,) = self._beliefs(unknowns).motions.values()
        return motion.situation_shares()[self.game._space.situation]

    def steady_states_near(self, unknowns: Floats, known: Floats, nudged: Floats) -> Floats:
        """``[nudge, state]``, very near unknowns whose `steady_state` is `known`."""
        return np.array([self.steady_state(near) for near in nudged])

    def values(self, cluster: Floats) -> Floats:
        """``[unknowns, player, state, action, column]``: regressors, and last the offset (eq. 22).

        `cluster` lists sets of unknowns, all very near the first.
        """
        pairs = (self._beliefs(unknowns).regressors() for unknowns in cluster)
        return np.array([np.concatenate([z @ self.loading[0], e[..., None]], -1) for z, e in pairs])

    def _beliefs(self, unknowns: Floats) -> Beliefs:
        values = conditions.unflatten(self.game, unknowns[..., 1:].ravel())
        return Beliefs(self.game, SHOCKS[self.game.shocks].probabilities(values))

    def _solve_one(self, theta: Floats, guess: Floats, tol: float) -> Floats:
        """The equilibrium next to the guess, or else the one that damped steps lead to."""
        for damped, steps in [(False, 8), (True, 200)]:
            found = conditions.newton(self.game, theta, guess[..., 1:].ravel(), tol, steps, damped)
            if found.converged:
                return conditions.unflatten(self.game, found.point)
        raise ConvergenceError("No equilibrium was found for one of the types.")


class AnonymousBatch(Batch):
    """Several types of a game of anonymous firms, as the copies of a `Stack`."""

    def solve(self, theta: Floats, guess: Floats, tol: float) -> Floats:
        thetas, start = self.loading @ theta, self._by_type(guess)
        if np.isnan(start[..., 0]).any():
            start = Gaps(self.game, thetas, start, revalue=True).unknowns
        found, done = start.copy(), np.zeros(len(start), bool)
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # wild steps are undone
            found, done = newton.equilibria(self.game, thetas, start, tol)
        for k in np.flatnonzero(~done):
            alone = self._solve_one(thetas[k], start[[k]], tol)
            found[k] = Gaps(self.game, thetas[[k]], alone, revalue=True).unknowns[0]
        return found.reshape(guess.shape)

    def slopes(self, theta: Floats, unknowns: Floats, tol: float) -> Floats:
        at = Gaps(self.game, self.loading @ theta, self._by_type(unknowns))
        slopes = Jacobian(at).solve(arranged(at.stack, at.stack.today), exactly=tol <= EXACT)
        return self._loaded(slopes).reshape(*unknowns.shape, -1)

    def steady_state(self, unknowns: Floats) -> Floats:
        space, outcomes = self.game._space, self._stack(unknowns).market_outcomes()
        return steady_states(space, outcomes)[:, space.situation].ravel()

    def steady_states_near(self, unknowns: Floats, known: Floats, nudged: Floats) -> Floats:
        space, outcomes = self.game._space, self._stack(unknowns).market_outcomes()
        shares = known.reshape(-1, space.size)[:, space.one_state_each]
        near = self._stack(nudged).market_outcomes().reshape(-1, *outcomes.shape)
        moved = nearby_steady_states(space, outcomes, shares, near)
        return moved[..., space.situation].reshape(len(nudged), -1)

    def values(self, cluster: Floats) -> Floats:
        first = self._stack(cluster[0])
        values = first.discounting.present_value(first.flows())
        tables = [first.regressors(values)]
        for near in map(self._stack, cluster[1:]):
            # One correction, by the first one's matrix, is exact to first order.
            gaps = near.flows() + near.played(near.future(values)) - values
            tables.append(near.regressors(values + first.discounting.present_value(gaps)))
        loaded = [np.concatenate([self._loaded(z[..., :-1]), z[..., -1:]], -1) for z in tables]
        return np.reshape(loaded, (*cluster.shape, -1))

    def _loaded(self, array: Floats) -> Floats:
        """From ``[type, ..., the game's parameter]`` to the mixture's parameters."""
        rows = array.reshape(len(array), -1, array.shape[-1])
        return (rows @ self.loading).reshape(*array.shape[:-1], -1)

    def _by_type(self, unknowns: Floats) -> Floats:
        return unknowns.reshape(-1, self.game._space.size, self.game.actions)

    def _stack(self, unknowns: Floats) -> Stack:
        return Stack(self.game, self._by_type(unknowns)[..., 1:])


def batch_size(game: Game) -> int:
    """The most types that are solved together."""
    fitting = BATCH_SIZE // (game._space.size * game._space.profiles)
    return max(fitting, 1) if game.anonymous else 1


def batches_of(model: Mixture) -> Iterator[Batch]:
    for first in range(0, len(model._parts), model._types):
        parts = model._parts[first : first + model._types]
        game = parts[0].game
        if game.anonymous and game.players > 1:
            size = batch_size(game)
            yield from (AnonymousBatch(parts[k : k + size]) for k in range(0, len(parts), size))
        else:
            yield from (Batch([part]) for part in parts)

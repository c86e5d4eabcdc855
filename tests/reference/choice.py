"""Aguirregabiria and Mira (2007), sections 2 and 3, in plain NumPy and straight from the equations.

Nothing is factored or compressed: every state, action profile and next state is written out.
"""

from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.optimize import fsolve, minimize
from scipy.special import softmax
from scipy.stats import norm


class PlainGame:
    """Reads only the primitives of a `Game`, and calls its profit one situation at a time."""

    def __init__(self, game):
        self.players, self.actions = game.players, game.actions
        self.discount, self.shocks = game.discount, game.shocks
        moves = np.eye(game.actions) if game.own_transition is None else game.own_transition
        levels = moves.shape[-1]
        self.moves = np.broadcast_to(moves, (game.players, levels, game.actions, levels))
        chains = game.exogenous
        cells = product(*(range(len(chain.values)) for chain in chains.values()))
        self.states = list(product(cells, product(range(levels), repeat=game.players)))
        self.profiles = np.array(list(product(range(game.actions), repeat=game.players)))

        size = len(self.states)
        self.f = np.zeros((size, len(self.profiles), size))  # f(x' | x, a)
        self.z = np.zeros((game.players, size, len(self.profiles), len(game.parameters)))
        next_cells = np.array([cell for cell, _ in self.states], dtype=int).reshape(size, -1)
        next_own = np.array([own for _, own in self.states])
        for (x, (cell, own)), (p, a) in product(enumerate(self.states), enumerate(self.profiles)):
            self.f[x, p] = 1
            for k, chain in enumerate(chains.values()):
                self.f[x, p] *= chain.transition[cell[k], next_cells[:, k]]
            exogenous = {n: chains[n].values[c] for n, c in zip(chains, cell, strict=True)}
            for i in range(game.players):
                self.f[x, p] *= self.moves[i, own[i], a[i], next_own[:, i]]
                terms = game.profit(_situation(i, a, np.array(own), exogenous))
                self.z[i, x, p] = [terms[name] for name in game.parameters]

    def profile_probabilities(self, ccp, without=None):
        others = [j for j in range(self.players) if j != without]
        chances = np.ones((len(self.states), len(self.profiles)))
        for j in others:
            chances *= ccp[j][:, self.profiles[:, j]]
        return chances

    def transition(self, ccp):
        return np.einsum("xp,xpy->xy", self.profile_probabilities(ccp), self.f)

    def against_nature(self, ccp, i):
        """Expected terms [x, a, k] and transitions [x, a, x'] of firm i: eqs. 4 and 6."""
        mine = self.profiles[:, i] == np.arange(self.actions)[:, None]
        weights = self.profile_probabilities(ccp, without=i)[:, None] * mine
        return weights @ self.z[i], weights @ self.f

    def probabilities(self, v):
        if self.shocks == "logit":
            return softmax(v, axis=-1)
        return np.stack([norm.cdf(v[..., 0] - v[..., 1]), norm.cdf(v[..., 1] - v[..., 0])], -1)

    def linear_values(self, ccp):
        """Choice-specific values are `slope @ theta + level`: eqs. 12 to 15."""
        inverse = np.linalg.inv(np.eye(len(self.states)) - self.discount * self.transition(ccp))
        slope, level = [], []
        for i, p in enumerate(ccp):
            z, f = self.against_nature(ccp, i)
            if self.shocks == "logit":
                shock = (p * (np.euler_gamma - np.log(np.where(p > 0, p, 1)))).sum(axis=1)
            else:
                shock = norm.pdf(norm.ppf(p[:, 1]))
            slope.append(z + self.discount * f @ (inverse @ np.einsum("xa,xak->xk", p, z)))
            level.append(self.discount * f @ (inverse @ shock))
        return np.array(slope), np.array(level)

    def psi(self, theta, ccp):
        slope, level = self.linear_values(ccp)
        return self.probabilities(slope @ theta + level)

    def bellman(self, theta, ccp):
        """Values and best responses Λ, by value iteration: eqs. 7 and 9."""
        values, best = [], []
        for i in range(self.players):
            z, f = self.against_nature(ccp, i)
            value, change = np.zeros(len(self.states)), np.inf
            while change > 1e-12:
                v = z @ theta + self.discount * f @ value
                if self.shocks == "logit":
                    new = np.euler_gamma + np.logaddexp.reduce(v, axis=1)
                else:
                    d = v[:, 1] - v[:, 0]
                    new = v[:, 0] + d * norm.cdf(d) + norm.pdf(d)
                value, change = new, np.abs(new - value).max()
            values.append(value)
            best.append(self.probabilities(v))
        return np.array(values), np.array(best)

    def npl_step(self, counts, ccp):
        """Eqs. 29 and 30, with a general-purpose optimiser."""
        slope, level = self.linear_values(ccp)

        def loss(theta):
            fitted = np.maximum(self.probabilities(slope @ theta + level), 1e-300)
            return -(counts * np.log(fitted)).sum() / counts.sum()

        found = minimize(loss, np.zeros(slope.shape[-1]), jac="3-point", options={"gtol": 1e-10})
        return found.x, self.probabilities(slope @ found.x + level)

    def phi(self, theta, v):
        """The map on choice-specific values whose fixed points are the equilibria."""
        ccp, image = self.probabilities(v), []
        if self.shocks == "logit":
            best = np.euler_gamma + np.logaddexp.reduce(v, axis=-1)
        else:
            d = v[..., 1] - v[..., 0]
            best = v[..., 0] + d * norm.cdf(d) + norm.pdf(d)
        for i in range(self.players):
            z, f = self.against_nature(ccp, i)
            image.append(z @ theta + self.discount * f @ best[i])
        return np.array(image)

    def maximum_likelihood(self, counts, theta, v):
        """Eq. 25, with general-purpose solvers and no derivatives, from a start (theta, v)."""

        def loss(theta):
            def gap(flat):
                return flat - self.phi(theta, flat.reshape(v.shape)).ravel()

            solved = fsolve(gap, v.ravel(), xtol=1e-13, full_output=True)[0].reshape(v.shape)
            return -(counts * np.log(self.probabilities(solved))).sum() / counts.sum()

        found = minimize(loss, theta, jac="3-point", options={"gtol": 1e-8})
        return found.x, -found.fun * counts.sum()

    def jacobians(self, theta, ccp, step=1e-6):
        """Of Ψ(1 | x) in θ and in P(1 | x), by central differences; two actions only."""

        def psi(vector):
            p = vector[len(theta) :].reshape(self.players, -1)
            return self.psi(vector[: len(theta)], np.stack([1 - p, p], axis=-1))[..., 1].ravel()

        point = np.concatenate([theta, ccp[..., 1].ravel()])
        moves = step * np.eye(len(point))
        both = np.transpose([(psi(point + d) - psi(point - d)) / (2 * step) for d in moves])
        return both[:, : len(theta)], both[:, len(theta) :]


def _situation(i, actions, own, exogenous):
    return SimpleNamespace(
        player=np.int64(i),
        action=actions[i],
        state=own[i],
        previous=own[i],
        rivals=lambda action: (np.delete(actions, i) == action).sum(),
        rivals_in=lambda state: (np.delete(own, i) == state).sum(),
        action_of=lambda j: actions[j],
        state_of=lambda j: own[j],
        **exogenous,
    )

"""Aguirregabiria and Mira (2007), section 3.5, in plain NumPy: named firms, the paper's steps."""

from dataclasses import replace

import numpy as np
from scipy.optimize import approx_fprime, minimize
from scipy.special import logsumexp

from tests.reference.choice import PlainGame


class PlainMixture:
    """`distribution` takes the parameters after the game's to the types' effects and shares."""

    def __init__(self, game, panel, distribution):
        def profit(s):
            return game.profit(s) | {"omega": s.action > 0}

        self.plain = PlainGame(replace(game, profit=profit, allow_collinear=True))
        self.shared, self.distribution = len(game.parameters), distribution
        markets = panel["market"].nunique()
        self.x = game.state_index(panel).reshape(markets, -1)
        self.a = panel.filter(regex="^action_").to_numpy().reshape(markets, -1, game.players)

    def by_type(self, theta):
        effects, _ = self.distribution(theta[self.shared :])
        return [np.append(theta[: self.shared], omega) for omega in effects]

    def equilibria(self, theta):
        found = []
        for own in self.by_type(theta):
            ccp, change = np.full((self.plain.players, len(self.plain.states), 2), 0.5), 1
            while change > 1e-14:
                ccp, previous = self.plain.psi(own, ccp), ccp
                change = np.abs(ccp - previous).max()
            found.append(ccp)
        return found

    def joint(self, beliefs):
        """Eq. 43 before the sums: a function from θ to [market, type]."""
        values = [self.plain.linear_values(ccp) for ccp in beliefs]
        first = [np.linalg.matrix_power(self.plain.transition(p), 2**12)[0] for p in beliefs]
        firms = np.arange(self.plain.players)

        def at(theta):
            columns = []
            for own, (slope, level), steady in zip(self.by_type(theta), values, first, strict=True):
                psi = self.plain.probabilities(slope @ own + level)
                choices = np.log(psi[firms, self.x[..., None], self.a]).sum(axis=(1, 2))
                columns.append(choices + np.log(steady[self.x[:, 0]]))
            return np.transpose(columns) + np.log(self.distribution(theta[self.shared :])[1])

        return at

    def pseudo_likelihood(self, beliefs):
        joint = self.joint(beliefs)
        return lambda theta: logsumexp(joint(theta), axis=1).sum()

    def npl_step(self, theta, beliefs):
        """Steps 1 to 3."""
        value = self.pseudo_likelihood(beliefs)
        theta = minimize(lambda t: -value(t) / 1e4, theta, jac="3-point", options={"gtol": 1e-9}).x
        return theta, list(map(self.plain.psi, self.by_type(theta), beliefs))

    def covariance(self, theta):
        """The sandwich for the equation "pseudo score at θ and its own equilibria = 0"."""

        def jacobian(function, point):
            return (
                approx_fprime(point, function, 1e-4) + approx_fprime(point, function, -1e-4)
            ) / 2

        fixed = self.pseudo_likelihood(self.equilibria(theta))
        meat = -jacobian(lambda t: jacobian(fixed, t), theta)
        slope = jacobian(lambda t: jacobian(self.pseudo_likelihood(self.equilibria(t)), t), theta)
        return np.linalg.solve(slope, np.linalg.solve(slope, meat).T)

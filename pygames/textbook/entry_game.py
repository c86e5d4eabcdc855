"""Solve P = Ψ(P) for a Markov perfect equilibrium of an entry game, and simulate it.

This is section 2 of Aguirregabiria and Mira (2007), with logit shocks. For another game, write your
own `profit_terms`. The arrays are:

    z[i, x, a, n, k]  what theta[k] multiplies in the profit of firm i in state x, if it takes
                      action a (0 is out, 1 is active) and n of its rivals are active
    F_S[S, S']        the transition matrix of market size
    P[i, x, a]        choice probabilities
    v[i, x, a]        the value of an action, without today's shock

The state x is market size and last period's actions. With N firms the states are in the order of
product(sizes, *[(0, 1)] * N). The discount factor is beta.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres
from scipy.special import entr, expit, logsumexp, softmax


def profit_terms(N: int, sizes: np.ndarray) -> np.ndarray:
    """z[i, x, a, n, k], where theta is N fixed costs, then size, competition and the entry cost."""
    z = np.zeros((N, len(sizes) * 2**N, 2, N, N + 3))  # a firm that is out earns nothing
    for x, (S, *last) in enumerate(product(sizes, *[(0, 1)] * N)):
        for i, n in product(range(N), repeat=2):  # eq. 2.1 (entry-profit)
            z[i, x, 1, n, i] = -1
            z[i, x, 1, n, N:] = S, -np.log(1 + n), last[i] - 1
    return z


def against_nature(P: np.ndarray, z: np.ndarray, F_S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average out rivals: expected profit terms z_P[i, x, a, k], transitions f[i, x, a, x']."""
    N, states, _ = P.shape
    next_size = np.repeat(F_S, 2**N, axis=0)  # [x, S']
    z_P, f = np.zeros((N, states, 2, z.shape[-1])), np.zeros((N, states, 2, states))
    for number, a in enumerate(product((0, 1), repeat=N)):  # every profile of today's actions
        chances = P[range(N), :, a]  # [firm, x]: of each firm's action in a
        for i in range(N):  # eq. 2.2 (average-rivals)
            rivals = np.delete(chances, i, axis=0).prod(axis=0)[:, None]
            z_P[i, :, a[i]] += rivals * z[i, :, a[i], sum(a) - a[i]]
            f[i, :, a[i], number :: 2**N] = rivals * next_size  # states whose last actions are a
    return z_P, f


def best_response(
    theta: np.ndarray, P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float
) -> np.ndarray:
    """Λ(P)[i, x, a]: each firm solves its dynamic program, while its rivals follow P."""
    z_P, f = against_nature(P, z, F_S)
    profit, V = z_P @ theta, np.zeros(P.shape[:2])
    for _ in range(100_000):
        v = profit + beta * np.einsum("ixay,iy->ixa", f, V)  # eq. 2.3 (bellman)
        V, previous = np.euler_gamma + logsumexp(v, axis=2), V  # eq. 2.4 (logit-forms)
        if np.allclose(V, previous, rtol=1e-13, atol=1e-13):
            return softmax(v, axis=2)
    raise RuntimeError("Value iteration did not converge.")


def choice_values(
    theta: np.ndarray, P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float
) -> np.ndarray:
    """v[i, x, a] if every firm follows P from tomorrow. Ψ(P) is the logit of these values."""
    z_P, f = against_nature(P, z, F_S)
    F = np.einsum("xa,xay->xy", P[0], f[0])  # any firm would give the same matrix
    shock = np.euler_gamma + entr(P).sum(axis=2)  # entr(p) is -p log p: eq. 2.5 (expected-shock)
    flow = (P * (z_P @ theta)).sum(axis=2) + shock
    Gamma = np.linalg.solve(np.eye(len(F)) - beta * F, flow.T).T  # eq. 2.6 (valuation)
    return z_P @ theta + beta * np.einsum("ixay,iy->ixa", f, Gamma)


def solve(
    theta: np.ndarray, P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float
) -> np.ndarray:
    """The equilibrium P[i, x, a] that Newton's method reaches from a guess with no zero in it."""

    def probabilities(d: np.ndarray) -> np.ndarray:
        """P[i, x, a], if being active is worth d more than being out. d is flat, by firm and x."""
        return expit(np.column_stack([-d, d])).reshape(P.shape)

    def psi(d: np.ndarray) -> np.ndarray:
        """ψ(d): the differences in values when firms follow the probabilities that d implies."""
        v = choice_values(theta, probabilities(d), z, F_S, beta)
        return (v[..., 1] - v[..., 0]).ravel()

    d = np.log(P[..., 1] / P[..., 0]).ravel()
    for _ in range(300):
        gap = psi(d) - d
        if abs(gap).max() < 1e-10:
            return probabilities(d)
        d = d + newton_step(psi, d, gap, delta=min(1, abs(gap).max()))
    raise RuntimeError("No equilibrium was found. Try another guess.")


def newton_step(psi: Callable, d: np.ndarray, gap: np.ndarray, delta: float) -> np.ndarray:
    """Solve eq. 2.8 (damped-newton) for a step in the vector d, without writing out ψ_d."""

    def left_side(step: np.ndarray) -> np.ndarray:
        """[(1 + δ) I - ψ_d] step. To multiply by ψ_d, nudge d and see how ψ(d) = d + gap moves."""
        h = 1e-6 / (np.linalg.norm(step) or 1)
        return (1 + delta) * step - (psi(d + h * step) - d - gap) / h

    matrix = LinearOperator((len(d), len(d)), left_side, dtype=float)
    return gmres(matrix, gap, rtol=1e-3, restart=50, maxiter=1)[0]  # a rough solution will do


def transition(P: np.ndarray, F_S: np.ndarray) -> np.ndarray:
    """F[x, x'] when every firm follows P: size moves by F_S, and each firm draws its action."""
    N, states, _ = P.shape
    next_size, F = np.repeat(F_S, 2**N, axis=0), np.zeros((states, states))
    for number, a in enumerate(product((0, 1), repeat=N)):
        F[:, number :: 2**N] = P[range(N), :, a].prod(axis=0)[:, None] * next_size
    return F


def steady_state(F: np.ndarray) -> np.ndarray:
    """mu[x], the long-run distribution of the chain F[x, x']."""
    # Eq. 2.7 (steady-state) is mu (I - F) = 0 and mu 1 = 1. Add the second to each of the first.
    matrix = np.eye(len(F)) - F + 1
    if np.linalg.matrix_rank(matrix) < len(F):
        raise RuntimeError("There are several steady states, as when markets never change size.")
    mu = np.linalg.solve(matrix.T, np.ones(len(F)))
    return np.maximum(mu, 0)  # rounding can leave a state that never recurs just below zero


def simulate(
    P: np.ndarray, F_S: np.ndarray, markets: int, periods: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """States x[period, market] and actions a[i, period, market], from the steady state on."""
    N, states, _ = P.shape
    x, a = np.zeros((periods + 1, markets), int), np.zeros((N, periods, markets), int)
    x[0] = rng.choice(states, size=markets, p=steady_state(transition(P, F_S)))
    for t in range(periods):
        a[:, t] = rng.random((N, markets)) < P[:, x[t], 1]
        next_size = rng.multinomial(1, F_S[x[t] // 2**N]).argmax(axis=1)
        x[t + 1] = np.ravel_multi_index((next_size, *a[:, t]), (len(F_S), *[2] * N))
    return x[:-1], a


def count(x: np.ndarray, a: np.ndarray, states: int) -> np.ndarray:
    """counts[i, x, a], all that the estimators need, from states x[...] and actions a[i, ...]."""
    counts = np.zeros((len(a), states, 2))
    for i in range(len(a)):
        np.add.at(counts[i], (x, a[i]), 1)
    return counts


if __name__ == "__main__":
    N, sizes, beta = 5, np.arange(1, 6), 0.95  # the paper's experiment 2
    F_S = np.diag([0.8, 0.6, 0.6, 0.6, 0.8]) + 0.2 * (np.eye(5, k=1) + np.eye(5, k=-1))
    theta, z = np.array([1.9, 1.8, 1.7, 1.6, 1.5, 1, 1, 1]), profit_terms(N, sizes)

    P = solve(theta, np.full(z.shape[:3], 0.5), z, F_S, beta)
    gap = abs(P - best_response(theta, P, z, F_S, beta)).max()
    print(f"Largest gap between P and the best response to it: {gap:.0e}")

    mu = steady_state(transition(P, F_S))
    x, a = simulate(P, F_S, markets=10_000, periods=5, rng=np.random.default_rng(0))
    print("Share of periods in which each firm is active")
    for i in range(N):
        print(f"firm {i + 1}   exact {mu @ P[i, :, 1]:.3f}   simulated {a[i].mean():.3f}")

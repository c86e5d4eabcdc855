"""Efficient pseudo likelihood: take a Newton step on v = T(θ, v), maximize, and repeat.

This is Dearing and Blevins (2025), for an entry game with logit shocks. T is `bellman`, with rivals
playing as v implies. A fixed point solves the likelihood's first-order conditions. The
arrays are:

    z[i, x, a, n, k]  what theta[k] multiplies in the profit of firm i in state x, if it takes
                      action a (0 is out, 1 is active) and n of its rivals are active
    F_S[S, S']        the transition matrix of market size
    P[i, x, a]        choice probabilities
    v[i, x, a]        the value of an action, without today's shock
    counts[i, x, a]   how often firm i took action a in state x

The state x is market size and last period's actions. With N firms the states are in the order of
product(sizes, *[(0, 1)] * N). The discount factor is beta.
"""

from itertools import product

import numpy as np
from scipy.optimize import fixed_point
from scipy.special import entr, log_softmax, logsumexp, softmax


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


def bellman(
    theta: np.ndarray, v: np.ndarray, P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float
) -> np.ndarray:
    """Values [i, x, a] today, if rivals follow P and tomorrow's values are v."""
    z_P, f = against_nature(P, z, F_S)
    V = np.euler_gamma + logsumexp(v, axis=2)  # eq. 2.4 (logit-forms)
    return z_P @ theta + beta * np.einsum("ixay,iy->ixa", f, V)  # eq. 2.3 (bellman)


def linearize(
    theta: np.ndarray, v: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float
) -> tuple[np.ndarray, np.ndarray]:
    """v_theta[i, x, a, k] and step[i, x, a]: (I - T_v)^-1 times T_theta, and times T(θ, v) - v."""
    P = softmax(v, axis=2)
    T_theta, f = against_nature(P, z, F_S)
    T_v = np.zeros(v.shape + v.shape)  # [i, x, a, j, x', b]: eq. 5.10 (bellman-jacobian)
    for j in range(len(v)):
        T_v[j, :, :, j] = beta * f[j, ..., None] * P[j]  # through firm j's own future
        out, active = P.copy(), P.copy()
        out[j], active[j] = (1, 0), (0, 1)
        D = bellman(theta, v, active, z, F_S, beta) - bellman(theta, v, out, z, F_S, beta)
        for x in range(v.shape[1]):  # through what its rivals expect it to do today
            T_v[:, x, :, j, x] += D[:, x, :, None] * P[j, x].prod() * np.array([-1, 1])
    gap = bellman(theta, v, P, z, F_S, beta) - v
    right = np.column_stack([T_theta.reshape(v.size, -1), gap.ravel()])
    solved = np.linalg.solve(np.eye(v.size) - T_v.reshape(v.size, v.size), right)
    return solved[:, :-1].reshape(T_theta.shape), solved[:, -1].reshape(v.shape)


def logit(
    counts: np.ndarray, slope: np.ndarray, level: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest theta[k] if v[i, x, a] = slope @ theta + level, and its information [k, k]."""
    X = slope[:, :, 1] - slope[:, :, 0]
    visits, theta = counts.sum(axis=2), np.zeros(slope.shape[-1])

    def Q(theta: np.ndarray) -> float:
        """The log likelihood."""
        return (counts * log_softmax(slope @ theta + level, axis=2)).sum()

    for _ in range(200):  # Newton's method
        P = softmax(slope @ theta + level, axis=2)
        score = np.einsum("ix,ixk->k", counts[..., 1] - visits * P[..., 1], X)
        information = np.einsum("ix,ixk,ixl->kl", visits * P.prod(axis=2), X, X)
        if np.linalg.matrix_rank(information) < len(theta):
            raise RuntimeError("The regressors are collinear, or predict some choices perfectly.")
        step = np.linalg.solve(information, score)
        if abs(step).max() < 1e-10:
            return theta, information
        while Q(theta + step) < Q(theta) - 1e-6:  # a whole step can overshoot
            step = step / 2
        theta = theta + step
    raise RuntimeError("The pseudo likelihood was not maximized.")


def first_values(
    counts: np.ndarray, P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float
) -> tuple[np.ndarray, np.ndarray]:
    """A start: the two-step estimate theta[k] at beliefs P, and the values v[i, x, a] behind it."""
    z_P, f = against_nature(P, z, F_S)
    F = np.einsum("xa,xay->xy", P[0], f[0])  # any firm would give the same matrix
    shock = np.euler_gamma + entr(P).sum(axis=2)  # entr(p) is -p log p: eq. 2.5 (expected-shock)
    flows = np.dstack([np.einsum("ixa,ixak->ixk", P, z_P), shock])  # each term, then the shock
    present_values = np.linalg.inv(np.eye(len(F)) - beta * F) @ flows  # eq. 2.6 (valuation)
    future = beta * np.einsum("ixay,iyk->ixak", f, present_values)
    slope, level = z_P + future[..., :-1], future[..., -1]
    theta, _ = logit(counts, slope, level)
    return theta, slope @ theta + level


def estimate(
    counts: np.ndarray, P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """EPL from the beliefs P. Return theta[k], P[i, x, a] and theta's covariance [k, k]."""
    theta, v = first_values(counts, P, z, F_S, beta)
    for _ in range(100):
        v_theta, step = linearize(theta, v, z, F_S, beta)
        # Eq. 5.11 (epl-step): at theta + change, the values are v + step + v_theta @ change.
        change, information = logit(counts, v_theta, v + step)
        theta, v, previous = theta + change, v + step + v_theta @ change, v
        if abs(v - previous).max() < 1e-8:
            return theta, softmax(v, axis=2), np.linalg.inv(information)
    raise RuntimeError("EPL did not converge. Try another start.")


if __name__ == "__main__":
    N, sizes, beta = 3, [1, 2, 3], 0.9
    F_S = np.array([[0.8, 0.2, 0.0], [0.2, 0.6, 0.2], [0.0, 0.2, 0.8]])
    names, truth = ["fixed cost", "size", "competition", "entry cost"], np.array([1.7, 1, 1.5, 2])
    z = np.zeros((N, len(sizes) * 2**N, 2, N, len(truth)))
    for x, (S, *last) in enumerate(product(sizes, *[(0, 1)] * N)):
        for i, n in product(range(N), repeat=2):
            z[i, x, 1, n] = -1, S, -np.log(1 + n), last[i] - 1  # eq. 2.1 (entry-profit)

    game, zero = (z, F_S, beta), np.zeros(z.shape[:3])
    v = fixed_point(lambda v: bellman(truth, v, softmax(v, 2), *game), zero, method="iteration")
    counts = np.random.default_rng(0).multinomial(1000, softmax(v, axis=2))

    theta, P, covariance = estimate(counts, counts / 1000, *game)
    errors = np.sqrt(np.diag(covariance))
    print("EPL, on 1,000 simulated markets in each state")
    for name, true, found, error in zip(names, truth, theta, errors, strict=True):
        print(f"{name:12} true {true:.3f}   estimate {found:.3f}   standard error {error:.3f}")

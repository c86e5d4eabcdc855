"""Maximum likelihood by a nested fixed point: solve v = T(θ, v) at every trial value of θ.

This is for an entry game with logit shocks. T is `bellman`, with rivals playing as v implies. Each
solve starts from the last equilibrium, so the search stays on or near one branch. The arrays are:

    z[i, x, a, n, k]  what theta[k] multiplies in the profit of firm i in state x, if it takes
                      action a (0 is out, 1 is active) and n of its rivals are active
    F_S[S, S']        the transition matrix of market size
    P[i, x, a]        choice probabilities
    v[i, x, a]        the value of an action, without today's shock
    counts[i, x, a]   how often firm i took action a in state x

The state x is market size and last period's actions. With N firms the states are in the order of
product(sizes, *[(0, 1)] * N). The discount factor is beta.
"""

from contextlib import suppress
from itertools import product

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax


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


def solve(
    theta: np.ndarray, v: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float
) -> tuple[np.ndarray, np.ndarray]:
    """The inner loop, Newton's method from v: an equilibrium's v[i, x, a], and its slope in θ."""
    for _ in range(30):
        v_theta, step = linearize(theta, v, z, F_S, beta)
        v = v + step
        if abs(step).max() < 1e-9:
            return v, v_theta
    raise RuntimeError("No equilibrium was found near this start.")


def likelihood(
    counts: np.ndarray, v: np.ndarray, v_theta: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log likelihood of eq. 5.7 (mle) at an equilibrium, its score[k] and information[k, k]."""
    P, visits = softmax(v, axis=2), counts.sum(axis=2)
    X = v_theta[:, :, 1] - v_theta[:, :, 0]  # P_theta is P (1 - P) X, so W P_theta is visits * X
    score = np.einsum("ix,ixk->k", counts[..., 1] - visits * P[..., 1], X)  # eq. 5.8 (score)
    information = np.einsum("ix,ixk,ixl->kl", visits * P.prod(axis=2), X, X)
    return (counts * log_softmax(v, axis=2)).sum(), score, information


def estimate(
    counts: np.ndarray,
    theta: np.ndarray,
    v: np.ndarray,
    z: np.ndarray,
    F_S: np.ndarray,
    beta: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outer loop. Return theta[k], P[i, x, a] and theta's covariance [k, k].

    The start (theta, v) picks the branch. If the game may have several equilibria, start next to
    the data, as with `first_values` in epl.py. Otherwise v can be zero.
    """
    v, v_theta = solve(theta, v, z, F_S, beta)
    for _ in range(200):
        loglik, score, information = likelihood(counts, v, v_theta)
        if np.linalg.matrix_rank(information) < len(theta):
            raise RuntimeError("The parameters' effects on choices are collinear here.")
        step = np.linalg.solve(information, score)  # eq. 5.9 (one-step)
        if score @ step < 1e-8:  # the step is under 0.0001 standard errors
            if abs(step).max() > 0.01:
                raise RuntimeError("The likelihood is flat, as if choices are perfectly predicted.")
            return theta, softmax(v, axis=2), np.linalg.inv(information)
        for _ in range(20):  # halve the step until it has an equilibrium, and a likelier one
            with suppress(RuntimeError):
                trial = solve(theta + step, v + v_theta @ step, z, F_S, beta)
                if likelihood(counts, *trial)[0] > loglik:
                    break
            step = step / 2
        else:
            raise RuntimeError("No step raises the likelihood. The branch of equilibria may end.")
        theta, (v, v_theta) = theta + step, trial
    raise RuntimeError("The likelihood was not maximized. Try another start.")


if __name__ == "__main__":
    N, sizes, beta = 3, [1, 2, 3], 0.9
    F_S = np.array([[0.8, 0.2, 0.0], [0.2, 0.6, 0.2], [0.0, 0.2, 0.8]])
    names, truth = ["fixed cost", "size", "competition", "entry cost"], np.array([1.7, 1, 1.5, 2])
    z = np.zeros((N, len(sizes) * 2**N, 2, N, len(truth)))
    for x, (S, *last) in enumerate(product(sizes, *[(0, 1)] * N)):
        for i, n in product(range(N), repeat=2):
            z[i, x, 1, n] = -1, S, -np.log(1 + n), last[i] - 1  # eq. 2.1 (entry-profit)

    game, zero = (z, F_S, beta), np.zeros(z.shape[:3])
    P = softmax(solve(truth, zero, *game)[0], axis=2)
    counts = np.random.default_rng(0).multinomial(1000, P)

    theta, P, covariance = estimate(counts, np.ones(len(truth)), zero, *game)
    errors = np.sqrt(np.diag(covariance))
    print("NFXP, on 1,000 simulated markets in each state")
    for name, true, found, error in zip(names, truth, theta, errors, strict=True):
        print(f"{name:12} true {true:.3f}   estimate {found:.3f}   standard error {error:.3f}")

"""Maximize the pseudo likelihood Q(θ, P), once (two-step) or until P = Ψ(θ, P) (NPL).

This is section 3 of Aguirregabiria and Mira (2007). The private `shocks` are "logit" or "probit".
For another entry game, change the arrays:

    z[i, x, a, n, k]  what theta[k] multiplies in the profit of firm i in state x, if it takes
                      action a (0 is out, 1 is active) and n of its rivals are active
    F_S[S, S']        the transition matrix of market size
    P[i, x, a]        choice probabilities
    counts[i, x, a]   how often firm i took action a in state x

The state x is market size and last period's actions. With N firms the states are in the order of
product(sizes, *[(0, 1)] * N). The discount factor is beta.
"""

from itertools import product

import numpy as np
from scipy.optimize import fixed_point
from scipy.special import entr
from scipy.stats import logistic, norm

DIFFERENCE = {"logit": logistic, "probit": norm}  # the distribution of one shock less the other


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


def regressors(
    P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float, shocks: str
) -> tuple[np.ndarray, np.ndarray]:
    """z_tilde[i, x, k] and e_tilde[i, x]. Being active is worth z_tilde @ theta + e_tilde."""
    z_P, f = against_nature(P, z, F_S)
    F = np.einsum("xa,xay->xy", P[0], f[0])  # any firm would give the same matrix
    if shocks == "logit":  # entr(p) is -p log p: eq. 2.5 (expected-shock)
        shock = np.euler_gamma + entr(P).sum(axis=2)
    else:
        shock = norm.pdf(norm.ppf(P[..., 1]))
    flows = np.dstack([np.einsum("ixa,ixak->ixk", P, z_P), shock])  # each term, then the shock
    present_values = np.linalg.inv(np.eye(len(F)) - beta * F) @ flows  # eq. 2.6 (valuation)
    future = beta * (f[:, :, 1] - f[:, :, 0]) @ present_values
    return z_P[:, :, 1] - z_P[:, :, 0] + future[..., :-1], future[..., -1]  # eq. 3.3 (regressors)


def psi(
    theta: np.ndarray, P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float, shocks: str
) -> np.ndarray:
    """Ψ(θ, P)[i, x, a]: the best choice today, if every firm follows P from tomorrow."""
    z_tilde, e_tilde = regressors(P, z, F_S, beta, shocks)
    d = z_tilde @ theta + e_tilde
    return DIFFERENCE[shocks].cdf(np.dstack([-d, d]))  # eq. 3.2 (pseudo-probit)


def two_step(
    counts: np.ndarray, P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float, shocks: str
) -> np.ndarray:
    """The theta[k] that maximizes the pseudo likelihood at beliefs P, by Fisher scoring."""
    z_tilde, e_tilde = regressors(P, z, F_S, beta, shocks)
    G, visits, theta = DIFFERENCE[shocks], counts.sum(axis=2), np.zeros(z.shape[-1])

    def Q(theta: np.ndarray) -> float:
        """Eq. 3.4 (pseudo-likelihood)."""
        d = z_tilde @ theta + e_tilde
        return (counts * G.logcdf(np.dstack([-d, d]))).sum()

    for _ in range(200):
        d = z_tilde @ theta + e_tilde
        weight = np.exp(G.logpdf(d) - G.logcdf(d) - G.logcdf(-d))  # G' / [G (1 - G)]; 1 if logit
        score = np.einsum("ix,ixk->k", weight * (counts[..., 1] - visits * G.cdf(d)), z_tilde)
        information = np.einsum("ix,ixk,ixl->kl", visits * weight * G.pdf(d), z_tilde, z_tilde)
        if np.linalg.matrix_rank(information) < len(theta):
            raise RuntimeError("The regressors are collinear, or predict some choices perfectly.")
        step = np.linalg.solve(information, score)
        if abs(step).max() < 1e-10:
            return theta
        while Q(theta + step) < Q(theta) - 1e-6:  # a whole step can overshoot
            step = step / 2
        theta = theta + step
    raise RuntimeError("The pseudo likelihood was not maximized.")


def estimate(
    counts: np.ndarray, P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float, shocks: str
) -> tuple[np.ndarray, np.ndarray]:
    """The fixed point (theta[k], P[i, x, a]) that NPL reaches from the beliefs P.

    A sample can have several. Try other starts, and keep the highest sum of counts * log(P).
    """
    for _ in range(500):  # eq. 3.5 (npl-iteration)
        theta = two_step(counts, P, z, F_S, beta, shocks)
        P, previous = psi(theta, P, z, F_S, beta, shocks), P
        if abs(P - previous).max() < 1e-10:
            return theta, P
    raise RuntimeError("NPL did not converge. Best responses may overshoot: try EPL.")


def jacobians(
    theta: np.ndarray, P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float, shocks: str
) -> tuple[np.ndarray, np.ndarray]:
    """Psi_theta[row, k] and Psi_P[row, row], where a row is the chance that i is active in x."""
    z_tilde, e_tilde = regressors(P, z, F_S, beta, shocks)
    Psi_theta = DIFFERENCE[shocks].pdf(z_tilde @ theta + e_tilde)[..., None] * z_tilde
    columns = []
    for i, x in np.ndindex(P.shape[:2]):  # central differences, one probability at a time
        nudge, h = np.zeros(P.shape), 1e-5 * P[i, x].min()
        nudge[i, x] = -h, h
        up, down = (psi(theta, beliefs, z, F_S, beta, shocks) for beliefs in (P + nudge, P - nudge))
        columns.append((up - down)[..., 1].ravel() / (2 * h))
    return Psi_theta.reshape(-1, len(theta)), np.transpose(columns)


def covariance(
    counts: np.ndarray, P: np.ndarray, Psi_theta: np.ndarray, Psi_P: np.ndarray
) -> np.ndarray:
    """The covariance [k, k] of NPL at its fixed point. It is not that of the two-step estimator."""
    W = np.diag((counts.sum(axis=2) / P.prod(axis=2)).ravel())
    Omega, Omega_P = Psi_theta.T @ W @ Psi_theta, Psi_theta.T @ W @ Psi_P
    B = Omega + Omega_P @ np.linalg.solve(np.eye(len(W)) - Psi_P, Psi_theta)
    return np.linalg.inv(B) @ Omega @ np.linalg.inv(B).T  # eq. 3.9 (npl-variance)


if __name__ == "__main__":
    N, sizes, beta = 3, [1, 2, 3], 0.9
    F_S = np.array([[0.8, 0.2, 0.0], [0.2, 0.6, 0.2], [0.0, 0.2, 0.8]])
    names, truth = ["fixed cost", "size", "competition", "entry cost"], np.array([1.7, 1, 1.5, 2])
    z = np.zeros((N, len(sizes) * 2**N, 2, N, len(truth)))
    for x, (S, *last) in enumerate(product(sizes, *[(0, 1)] * N)):
        for i, n in product(range(N), repeat=2):
            z[i, x, 1, n] = -1, S, -np.log(1 + n), last[i] - 1  # eq. 2.1 (entry-profit)

    game, guess = (z, F_S, beta, "logit"), np.full(z.shape[:3], 0.5)
    P = fixed_point(lambda P: psi(truth, P, *game), guess, method="iteration")
    counts = np.random.default_rng(0).multinomial(1000, P)

    theta, P = estimate(counts, counts / 1000, *game)
    errors = np.sqrt(np.diag(covariance(counts, P, *jacobians(theta, P, *game))))
    print("NPL, on 1,000 simulated markets in each state")
    for name, true, found, error in zip(names, truth, theta, errors, strict=True):
        print(f"{name:12} true {true:.3f}   estimate {found:.3f}   standard error {error:.3f}")

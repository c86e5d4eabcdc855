"""Minimize Σ max(0, gain from a perturbed policy)², with values from forward simulation.

This is Bajari, Benkard and Levin (2007), for an entry game with logit shocks. Each perturbed policy
changes one firm's behaviour in one state, so one simulation values them all. For standard errors,
bootstrap the markets and repeat every step, the first stage too. The arrays are:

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
from scipy.optimize import fixed_point, least_squares
from scipy.special import entr, logsumexp, softmax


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


def mean_shock(P: np.ndarray) -> np.ndarray:
    """[...]: the mean shock that a firm collects if it chooses with probabilities P[..., a]."""
    return np.euler_gamma + entr(P).sum(axis=-1)  # entr(p) is -p log p: eq. 2.5 (expected-shock)


def forward(
    flows: np.ndarray,
    P: np.ndarray,
    F_S: np.ndarray,
    beta: float,
    paths: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """[i, x, k]: the discounted sum of flows[i, x, k], averaged over paths simulated from x."""
    N, states, _ = P.shape
    x = np.tile(np.arange(states), (paths, 1))  # [path, first state]: where the path is today
    total, discount = np.zeros(flows.shape), 1.0
    while discount > 1e-4:  # the share of the present value that is still to come
        total += discount * flows[:, x].mean(axis=1)
        # All first states share their draws, so that differences between them are precise.
        u = rng.random((N + 1, paths, 1))
        a = u[:N] < P[:, x, 1]
        next_size = (u[N, ..., None] > F_S.cumsum(axis=1)[x // 2**N, :-1]).sum(axis=2)
        x = np.ravel_multi_index((next_size, *a), (len(F_S), *[2] * N))
        discount *= beta
    return total


def simulated_regressors(
    P: np.ndarray, z: np.ndarray, F_S: np.ndarray, beta: float, paths: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """z_tilde[i, x, k] and e_tilde[i, x]. Being active is worth z_tilde @ theta + e_tilde."""
    z_P, f = against_nature(P, z, F_S)
    flows = np.dstack([np.einsum("ixa,ixak->ixk", P, z_P), mean_shock(P)])
    present_values = forward(flows, P, F_S, beta, paths, rng)  # in place of eq. 2.6 (valuation)
    future = beta * (f[:, :, 1] - f[:, :, 0]) @ present_values
    return z_P[:, :, 1] - z_P[:, :, 0] + future[..., :-1], future[..., -1]  # eq. 3.3 (regressors)


def violations(d: np.ndarray, counts: np.ndarray, P: np.ndarray, shift: float) -> np.ndarray:
    """[direction, i, x]: any gain from moving a threshold, if being active is worth d[i, x].

    Each threshold moves down and up by about `shift` standard errors of its frequency. A
    probability of exactly 0 or 1 has no threshold to move, so that state adds nothing.
    """
    visits = counts.sum(axis=2)
    move = shift / np.sqrt(visits * P.prod(axis=2) + 1)  # in the log odds of being active
    perturbed = np.array([P, P])
    perturbed[..., 1] *= np.exp([-move, move])
    perturbed /= perturbed.sum(axis=-1, keepdims=True)
    gain = (perturbed - P)[..., 1] * d + mean_shock(perturbed) - mean_shock(P)  # eq. 5.6 (bbl-gain)
    return np.maximum(visits * gain / shift, 0)


def estimate(
    counts: np.ndarray, P: np.ndarray, z_tilde: np.ndarray, e_tilde: np.ndarray, shift: float = 0.05
) -> np.ndarray:
    """The theta[k] that minimizes eq. 5.5 (bbl). A large shift leaves a whole region of minima."""
    if np.linalg.matrix_rank(z_tilde[counts.sum(axis=2) * P.prod(axis=2) > 0]) < z_tilde.shape[-1]:
        raise RuntimeError("The regressors are collinear in the states with a threshold to move.")
    found = least_squares(
        lambda theta: violations(z_tilde @ theta + e_tilde, counts, P, shift).ravel(),
        np.zeros(z_tilde.shape[-1]),
    )
    if not found.success:
        raise RuntimeError(f"The gains from deviating were not minimized. {found.message}")
    return found.x


if __name__ == "__main__":
    N, sizes, beta = 3, [1, 2, 3], 0.9
    F_S = np.array([[0.8, 0.2, 0.0], [0.2, 0.6, 0.2], [0.0, 0.2, 0.8]])
    names, truth = ["fixed cost", "size", "competition", "entry cost"], np.array([1.7, 1, 1.5, 2])
    z = np.zeros((N, len(sizes) * 2**N, 2, N, len(truth)))
    for x, (S, *last) in enumerate(product(sizes, *[(0, 1)] * N)):
        for i, n in product(range(N), repeat=2):
            z[i, x, 1, n] = -1, S, -np.log(1 + n), last[i] - 1  # eq. 2.1 (entry-profit)

    def bellman(v: np.ndarray) -> np.ndarray:
        """Eq. 2.3 (bellman) for v[i, x, a], at the truth. It serves only to make the data."""
        z_P, f = against_nature(softmax(v, axis=2), z, F_S)
        V = np.euler_gamma + logsumexp(v, axis=2)
        return z_P @ truth + beta * np.einsum("ixay,iy->ixa", f, V)

    v = fixed_point(bellman, np.zeros(z.shape[:3]), method="iteration")
    rng = np.random.default_rng(0)
    counts = rng.multinomial(1000, softmax(v, axis=2))

    P = counts / 1000
    theta = estimate(counts, P, *simulated_regressors(P, z, F_S, beta, paths=1000, rng=rng))
    print("BBL, on 1,000 simulated markets in each state")
    for name, true, found in zip(names, truth, theta, strict=True):
        print(f"{name:12} true {true:.3f}   estimate {found:.3f}")

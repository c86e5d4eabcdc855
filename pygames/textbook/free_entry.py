"""Solve and estimate the free-entry model of Abbring, Campbell, Tilly and Yang (2013).

Each of n identical firms earns a surplus that depends on demand S. All then see a cost shock W,
which is normal with standard deviation sigma_W, and such that exp(W) has mean 1. Entrants pay
theta_E exp(W), and every firm that stays pays exp(W). The discount factor is beta.

    grid[S]            the levels of demand
    F_S[S, S']         the transition matrix of demand
    surplus[n - 1, S]  what each of n firms earns; it must not rise with n
    v[n - 1, S]        the value of each of n firms that have paid to stay
    theta              k(1), k(2), ..., theta_E, sigma_W, mu_S, sigma_S
    S[m, t], n[m, t]   a panel: market m's place on the grid, and the firms that respond to it
"""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import comb, ndtr, roots_sh_legendre  # ndtr is the normal distribution, Φ

NODES, WEIGHTS = roots_sh_legendre(32)  # for integrals from 0 to 1


def demand_chain(grid: np.ndarray, mu_S: float, sigma_S: float) -> np.ndarray:
    """F_S[S, S'] by Tauchen's method, if log demand is a random walk with drift mu_S."""
    logs = np.log(grid)
    edges = (logs[:-1] + logs[1:]) / 2
    F_S = np.diff(ndtr((edges - logs[:, None] - mu_S) / sigma_S), prepend=0, append=1)
    return np.where(F_S > 1e-200, F_S, 0)  # products near underflow would be slow


def z(value: np.ndarray, sigma_W: float) -> np.ndarray:
    """The index for which Pr(exp(W) < value) = Φ(z)."""
    return np.log(value) / sigma_W + sigma_W / 2


def survival_values(
    surplus: np.ndarray,
    F_S: np.ndarray,
    beta: float,
    theta_E: float,
    sigma_W: float,
    start: np.ndarray | None = None,
    tol: float = 1e-13,
) -> np.ndarray:
    """v[n - 1, S]: one contraction for each number of firms, from the most down to one."""
    v = np.ones(surplus.shape) if start is None else start.copy()
    entry = above = loss = np.zeros(len(F_S))  # for n + 1 firms: their p^e, v and `taken`
    for n in range(len(v), 0, -1):
        for _ in range(100_000):
            old, z_n = v[n - 1].copy(), z(v[n - 1], sigma_W)
            option = old * ndtr(z_n) - ndtr(z_n - sigma_W)  # h(v_n)
            taken = entry * (old - above) + loss  # by entrants
            v[n - 1] = beta * (F_S @ (surplus[n - 1] + option - taken))  # eq. 13.6 (free-bellman)
            if np.abs(v[n - 1] / old - 1).max() < tol:
                break
        else:
            raise RuntimeError(f"The value of {n} firms did not converge.")
        entry, above, loss = ndtr(z(v[n - 1] / (1 + theta_E), sigma_W)), v[n - 1], taken
    return v


def binomial(trials: int, r: np.ndarray | float) -> np.ndarray:
    """[..., j]: the chance that j of `trials` firms stay, if each does with probability r[...]."""
    j, r = np.arange(trials + 1), np.expand_dims(r, -1)
    return comb(trials, j) * r**j * (1 - r) ** (trials - j)


def stay_probability(values: np.ndarray, cost: float) -> float:
    """The r with which each of n firms stays, given values[j] = v_{j+1} for j < n, and exp(W)."""
    if cost >= values[0]:
        return 0.0
    if cost <= values[-1]:
        return 1.0
    rivals = len(values) - 1  # each firm is indifferent: eq. 13.3 (free-staying)
    return brentq(lambda r: binomial(rivals, r) @ values - cost, 0, 1, xtol=1e-15)


def move_probabilities(v: np.ndarray, theta_E: float, sigma_W: float) -> np.ndarray:
    """P[S, n, n']: the chance that n firms become n', once they have seen demand S.

    The integral needs more nodes if sigma_W is small, or v_1 is hundreds of times v_n.
    """
    most, size = v.shape
    all_stay = ndtr(z(v, sigma_W))  # eq. 13.5 (free-thresholds)
    enter = ndtr(z(v / (1 + theta_E), sigma_W))  # that entry brings at least 1, 2, ... firms
    enter = np.vstack([enter, np.zeros(size)])
    P = np.zeros((size, most + 1, most + 1))
    for n in range(most + 1):
        P[:, n, n] = (all_stay[n - 1] if n else 1) - enter[n]  # nothing changes
        P[:, n, n + 1 :] = -np.diff(enter[n:].T)  # some enter
        if n >= 1:  # even a monopolist would leave
            P[:, n, 0] += 1 - all_stay[0]
        if n >= 2:  # they mix: eq. 13.7 (free-mixing)
            B = v[:n].T @ binomial(n - 1, NODES).T  # [S, r]
            slope = (n - 1) * np.diff(v[:n].T) @ binomial(n - 2, NODES).T
            density = np.exp(-(z(B, sigma_W) ** 2) / 2) / np.sqrt(2 * np.pi)
            P[:, n, : n + 1] += (WEIGHTS * density * -slope / (sigma_W * B)) @ binomial(n, NODES)
    return P


def solve(theta: np.ndarray, grid: np.ndarray, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """F_S and v, if each of n firms earns S k(n) / n: eq. 13.1 (free-surplus)."""
    *k, theta_E, sigma_W, mu_S, sigma_S = theta
    F_S, surplus = demand_chain(grid, mu_S, sigma_S), np.outer(k / np.arange(1, len(k) + 1), grid)
    return F_S, survival_values(surplus, F_S, beta, theta_E, sigma_W)


def simulate(
    theta: np.ndarray, grid: np.ndarray, beta: float, shape: tuple[int, int], seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """A panel S[m, t], n[m, t] of this shape. Each market starts at a random demand and number."""
    F_S, v = solve(theta, grid, beta)
    rng, (theta_E, sigma_W) = np.random.default_rng(seed), theta[-4:-2]
    S, n = rng.integers(len(grid), size=shape), rng.integers(len(v) + 1, size=shape)
    for m in range(shape[0]):
        for t in range(1, shape[1]):
            S[m, t] = rng.choice(len(grid), p=F_S[S[m, t - 1]])
            values, firms = v[:, S[m, t]], n[m, t - 1]
            cost = rng.lognormal(-(sigma_W**2) / 2, sigma_W)
            while firms < len(v) and values[firms] > (1 + theta_E) * cost:
                firms += 1
            n[m, t] = rng.binomial(firms, stay_probability(values[:firms], cost)) if firms else 0
    return S, n


def log_likelihood(
    theta: np.ndarray, S: np.ndarray, n: np.ndarray, grid: np.ndarray, beta: float
) -> float:
    """Conditional on each market's first period: eq. 14.1 (free-likelihood)."""
    F_S, v = solve(theta, grid, beta)  # the nested fixed point
    P = move_probabilities(v, *theta[-4:-2])
    demand, firms = F_S[S[:, :-1], S[:, 1:]], P[S[:, 1:], n[:, :-1], n[:, 1:]]
    # A search may try a theta that rules a move out. The floor lets it come back.
    return np.log(np.maximum([demand, firms], 1e-100)).sum()


def estimate(
    S: np.ndarray, n: np.ndarray, grid: np.ndarray, beta: float, start: np.ndarray
) -> np.ndarray:
    """The theta that maximizes the likelihood. It does not keep k(n) / n from rising with n."""
    drift = len(start) - 2  # its place in theta

    def theta_at(x: np.ndarray) -> np.ndarray:
        """Search in logarithms, which keeps all but the drift positive."""
        theta = start * np.exp(x)
        theta[drift] = start[drift] + x[drift] * start[-1]
        return theta

    def loss(x: np.ndarray) -> float:
        return -log_likelihood(theta_at(x), S, n, grid, beta) / n.size

    found = minimize(loss, np.zeros(len(start)), method="BFGS", options={"eps": 1e-7})
    if not found.success:
        raise RuntimeError(f"The likelihood was not maximized: {found.message}")
    return theta_at(found.x)


if __name__ == "__main__":
    grid, beta = np.geomspace(0.5, 4, 25), 0.9
    names = ["k(1)", "k(2)", "k(3)", "theta_E", "sigma_W", "mu_S", "sigma_S"]
    truth = np.array([1.8, 1.4, 1.2, 5.0, 1.0, 0.0, 0.1])
    S, n = simulate(truth, grid, beta, shape=(1000, 10), seed=0)
    theta = estimate(S, n, grid, beta, start=np.array([1, 1, 1, 10, 1.5, 0, 0.2]))
    print("Simulated data: 1,000 markets for 10 periods.")
    print(f"{'':10}{'true':>8}{'estimate':>10}")
    for name, true, found in zip(names, truth, theta, strict=True):
        print(f"{name:10}{true:8.3f}{found:10.3f}")

"""Solve a game of investment, entry and exit by the algorithm of Pakes and McGuire (1994).

A structure x is a row of the firms' levels in falling order, with 0 for an empty place. The first
empty place is the potential entrant's. V is a firm's value, r its probability of being in the
market next period, and p the probability that its investment succeeds. All are [structure, firm].
A firm at level s moves to s + ν − ζ: ν is 1 if it succeeds, and ζ is 1 if the common shock hits.

Run `python pakes_mcguire.py` to solve a game of up to three firms and print its long run.
"""

from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np


class LadderGame(NamedTuple):
    """The primitives other than profit. The defaults are the base case."""

    K: int = 19  # the top level
    entry_level: int = 4
    beta: float = 0.925  # the discount factor
    eta: float = 3.0  # investment a succeeds with probability ηa / (1 + ηa)
    delta: float = 0.7  # the probability of the shock that lowers every firm
    c: float = 1.0  # the cost of a unit of investment
    scrap: float = 0.1  # scrap values are uniform on scrap ± scrap_spread
    scrap_spread: float = 0.05
    entry: float = 0.2  # and entry costs on entry ± entry_spread; both spreads must be positive
    entry_spread: float = 0.05


class NextStates(NamedTuple):
    """Where each combination of fates leads. A firm is out (0), fails (1) or succeeds (2)."""

    fates: np.ndarray  # [combination, firm]
    row: np.ndarray  # [shock, combination, structure]: the next structure
    column: np.ndarray  # [shock, combination, structure, firm]: the firm's place in it


def structures(K: int, firms: int) -> np.ndarray:
    """Every structure, as [structure, firm]. The empty market is first."""
    rising = combinations_with_replacement(range(K + 1), firms)
    return np.array(sorted(levels[::-1] for levels in rising))


def bertrand_profit(x: np.ndarray, quality: np.ndarray, size: float, cost: float) -> np.ndarray:
    """Nash profits [structure, firm] in a market of `size` consumers. `quality` is by level."""
    utility = np.append(-np.inf, quality)[x]  # nobody buys from an empty place
    margin = np.ones(x.shape)
    for _ in range(1000):
        weight = np.exp(utility - cost - margin)
        share = weight / (1 + weight.sum(axis=1, keepdims=True))  # eq. 16.2 (ladder-share)
        # The first-order condition for price, margin * (1 - share) = 1, as a fixed point.
        previous, margin = margin, 1 + margin * share
        if np.abs(margin - previous).max() < 1e-12:
            return size * share * margin
    raise RuntimeError("The prices did not converge.")


def next_states(x: np.ndarray, game: LadderGame) -> NextStates:
    """Tabulate s' = s + ν − ζ for all firms at once. No policy changes this table."""
    firms = x.shape[1]
    fates = np.array(list(product(range(3), repeat=firms)))
    fate = fates[:, None, :]  # [combination, structure, firm]
    moved = np.where(x > 0, x + (fate == 2), game.entry_level)
    after = np.array([np.clip(moved - shock, 1, game.K) * (fate > 0) for shock in (0, 1)])
    # Read as digits, the structures are numbers in rising order, so a search finds each one.
    digits = (game.K + 1) ** np.arange(firms)
    row = np.searchsorted(x @ digits[::-1], np.sort(after) @ digits)
    column = (after[..., None, :] > after[..., :, None]).sum(axis=-1)  # the firms above it
    return NextStates(fates, row, column)


def fate_chances(r: np.ndarray, p: np.ndarray, fates: np.ndarray) -> np.ndarray:
    """The probability of each firm's own fate, as [combination, structure, firm]."""
    return np.choose(fates[:, None, :], [1 - r, r * (1 - p), r * p])


def continuation_values(
    V: np.ndarray, r: np.ndarray, p: np.ndarray, moves: NextStates, game: LadderGame
) -> np.ndarray:
    """The expected next value w, as [ν, structure, firm], if rivals follow r and p."""
    calm, shocked = V[moves.row[..., None], moves.column]
    next_value = (1 - game.delta) * calm + game.delta * shocked  # [combination, structure, firm]
    chances, w = fate_chances(r, p, moves.fates), np.zeros((2, *V.shape))
    for firm, nu in product(range(V.shape[1]), (0, 1)):
        own = moves.fates[:, firm] == 1 + nu  # the combinations in which it stays, with this ν
        rivals = np.delete(chances[own], firm, axis=2).prod(axis=2)
        w[nu, :, firm] = (rivals * next_value[own, :, firm]).sum(axis=0)  # eq. 16.3 (ladder-w)
    return w


def best_responses(
    w: np.ndarray, x: np.ndarray, profit: np.ndarray, game: LadderGame
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """V, r and p, each [structure, firm], of firms that expect w[ν, structure, firm]."""
    beta, eta, c = game.beta, game.eta, game.c
    prize = beta * (w[1] - w[0])
    a = (np.sqrt(np.maximum(1, eta * prize / c)) - 1) / eta  # eq. 16.5 (ladder-investment)
    p = eta * a / (1 + eta * a)
    v = -c * a + beta * w[0] + p * prize  # eq. 16.4 (ladder-staying)
    stay = np.clip(0.5 + (v - game.scrap) / (2 * game.scrap_spread), 0, 1)
    scrap_taken = game.scrap + stay * game.scrap_spread
    V = profit + stay * v + (1 - stay) * scrap_taken  # eq. 16.6 (ladder-value)

    enter = np.clip(0.5 + (beta * w[0] - game.entry) / (2 * game.entry_spread), 0, 1)
    incumbent, entrant = x > 0, (x == 0).cumsum(axis=1) == 1
    return V * incumbent, stay * incumbent + enter * entrant, p * incumbent


def solve(
    x: np.ndarray, profit: np.ndarray, game: LadderGame, tol: float = 1e-8, sweeps: int = 5000
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Equilibrium V, r and p, each [structure, firm]. Nothing promises that the sweeps converge."""
    moves = next_states(x, game)
    # Start as in the last period of a finite game, when every firm leaves.
    V, r, p = (profit + game.scrap) * (x > 0), np.zeros(x.shape), np.zeros(x.shape)
    for _ in range(sweeps):
        old = np.array([V, r, p])
        w = continuation_values(V, r, p, moves, game)
        V, r, p = best_responses(w, x, profit, game)
        if np.abs([V, r, p] - old).max() < tol:
            return V, r, p
    raise RuntimeError(f"{sweeps} sweeps found no equilibrium.")


def steady_state(x: np.ndarray, r: np.ndarray, p: np.ndarray, game: LadderGame) -> np.ndarray:
    """The long-run probability of each structure, if there is only one recurrent class."""
    moves, size = next_states(x, game), len(x)
    chance = fate_chances(r, p, moves.fates).prod(axis=2)  # [combination, structure]
    transition = np.zeros((size, size))
    for shock, weight in enumerate([1 - game.delta, game.delta]):
        np.add.at(transition, (np.arange(size), moves.row[shock]), weight * chance)
    # Solve d = d @ transition, with the condition that d sums to 1 added to each equation.
    return np.linalg.solve(np.eye(size) - transition.T + 1, np.ones(size))


if __name__ == "__main__":
    game = LadderGame()
    u = 3.0 * np.arange(1, game.K + 1) - 7
    flattened = 12 + np.log(2 - np.exp(12 - np.maximum(u, 12)))
    quality = np.where(u <= 12, u, flattened)  # eq. 16.1 (ladder-quality)
    x = structures(game.K, firms=3)
    profit = bertrand_profit(x, quality, size=5, cost=5)
    V, r, p = solve(x, profit, game, tol=1e-6)
    d = steady_state(x, r, p, game)

    by_structure = {
        "firms": x > 0,
        "entrants": r * (x == 0),
        "exits": (1 - r) * (x > 0),
        "investment": r * p / (1 - p) / game.eta,
        "profit": profit,
    }
    print(f"Solved at {len(x):,} structures. Long-run means for one market and period:")
    for name, by_firm in by_structure.items():
        print(f"{name:>12} {d @ by_firm.sum(axis=1):7.3f}")

"""The Ericson-Pakes game in plain NumPy, with a switch for each convention of the classic program.

With every switch off it is the game of `investment.Model`. Arrays are ``[player, structure]``. The
players are the places in the market, from the highest level down, and then the potential entrant.
An incumbent's fates are to leave, to fail and to succeed. The entrant's are to stay out, and to
come in at each of its possible levels.
"""

from itertools import combinations_with_replacement

import numpy as np


class Ladder:
    """`params` names all five parameters.

    forgo_profit
        A firm that leaves gets its scrap value in place of the period's profit.
    refill
        The entrant may take a place in the period in which it is given up. It does not see who
        leaves, and pays only if there is room.
    fall_off
        A firm that falls below level 1 is out, and gets the mean scrap value next period.
    entry_levels
        The entrant draws its level from these, with equal chances, after it has paid.
    """

    def __init__(
        self, model, params, *, forgo_profit=False, refill=False, fall_off=False, entry_levels=None
    ):
        self.model, self.params, self.forgo_profit = model, params, forgo_profit
        firms, top = model.max_firms, model.levels
        self.entry_levels = entry_levels or [model.entry_level]
        rising = combinations_with_replacement(range(top + 1), firms)
        self.states = np.array(sorted(levels[::-1] for levels in rising))
        self.present = self.states.T > 0
        self.profit = model.profit(self.states).T * self.present

        # Every table below is [each player's fate, ..., shock, structure].
        *fates, arrival, shock, row = np.indices(
            [3] * firms + [1 + len(self.entry_levels), 2, len(self.states)]
        )
        now = np.moveaxis(self.states[row], -1, 0)
        stays = (now > 0) & (np.array(fates) > 0)
        self.room = (stays if refill else now > 0).sum(axis=0) < firms
        self.enters = self.room & (arrival > 0)
        moved = np.array([*(now + fates - 1), np.array([0, *self.entry_levels])[arrival]]) - shock
        active = np.array([*stays, self.enters])
        landed = np.clip(moved, 0 if fall_off else 1, top) * active
        self.exits = ((now > 0) & ~stays).sum(axis=0) + (active & (landed == 0)).sum(axis=0)

        digits = (top + 1) ** np.arange(firms)
        codes = np.tensordot(digits, np.sort(landed, axis=0)[1:], 1)
        self.next_row = np.searchsorted(self.states @ digits[::-1], codes)
        # Where each player's next value is. The row after the incumbents' is that of having fallen.
        place = np.where(landed > 0, (landed > landed[:, None]).sum(axis=1), firms)
        self.next_cell = place * len(self.states) + self.next_row

    def chances(self, active, success):
        """``[fate, structure]`` for each player, and then for the shock."""
        *stay, enter = active
        each = [np.array([1 - r, r * (1 - p), r * p]) for r, p in zip(stay, success, strict=True)]
        draws, delta = len(self.entry_levels), self.model.depreciation
        entrant = np.array([1 - enter, *[enter / draws] * draws])
        return [*each, entrant, np.outer([1 - delta, delta], np.ones(len(enter)))]

    def sweep(self, value, active, success):
        """The best replies to these policies, and their values."""
        beta, eta, theta = self.model.discount, self.model.efficacy, self.params
        ahead = beta * np.append(value, np.full(len(self.states), theta["scrap_value"]))
        chances, w = self.chances(active, success), []
        for player, cells in enumerate(self.next_cell):
            others = joint(chances[:player] + chances[player + 1 :])
            if player == len(value):  # the entrant, who pays only if there is room
                others = others * self.room.take(0, axis=player).reshape(others.shape)
                others /= np.maximum(others.sum(axis=0), 1e-300)
            if_active = np.moveaxis(cells, player, 0)[1:]
            w.append(np.einsum("fms,ms->fs", ahead[if_active].reshape(-1, *others.shape), others))

        failed, succeeded = np.stack(w[:-1], axis=1)
        odds = np.sqrt(np.maximum(eta * (succeeded - failed) / theta["investment_cost"], 1)) - 1
        success = odds / (1 + odds)
        staying = failed + success * (succeeded - failed) - theta["investment_cost"] * odds / eta
        at_stake = self.profit * self.forgo_profit
        stay = below(staying + at_stake, theta["scrap_value"], theta["scrap_spread"])
        scrap = theta["scrap_value"] + stay * theta["scrap_spread"]
        value = self.profit + stay * staying + (1 - stay) * (scrap - at_stake)
        enter = below(w[-1].mean(axis=0), theta["entry_cost"], theta["entry_spread"])
        return value * self.present, np.vstack([stay * self.present, enter]), success

    def solve(self, sweeps=2000):
        """Sweep from the last period of a finite game, until no value or chance moves by 1e-8."""
        value = self.profit + self.params["scrap_value"] * self.present
        old = value, np.zeros((len(value) + 1, len(self.states))), 0 * value
        for _ in range(sweeps):
            new = self.sweep(*old)
            if max(np.abs(a - b).max() for a, b in zip(new, old, strict=True)) < 1e-8:
                self.value, self.active, self.success = new
                return self
            old = new
        raise RuntimeError(f"{sweeps} sweeps found no equilibrium.")

    def long_run(self):
        """The steady state, and its means for a market and period."""
        size = len(self.states)
        chance = joint(self.chances(self.active, self.success)).reshape(self.next_row.shape)
        moves = np.bincount(
            (np.arange(size) * size + self.next_row).ravel(), chance.ravel(), size**2
        )
        steady = np.linalg.solve(np.eye(size) - moves.reshape(size, size).T + 1, np.ones(size))
        spent = self.active[:-1] * self.success / (1 - self.success) / self.model.efficacy
        return steady, {
            "value": self.value.sum(axis=0) @ steady,
            "investment": spent.sum(axis=0) @ steady,
            "entrants": (chance * self.enters * steady).sum(),
            "exits": (chance * self.exits * steady).sum(),
            "mean_firms": self.present.sum(axis=0) @ steady,
        }


def joint(chances):
    """``[combination of independent fates, structure]``."""
    total = chances[0]
    for chance in chances[1:]:
        total = (total[:, None] * chance).reshape(-1, total.shape[1])
    return total


def below(cutoff, mean, spread):
    """The chance that a draw, uniform on mean ± spread, is below the cut-off."""
    return np.clip(0.5 + (cutoff - mean) / (2 * spread), 0, 1) if spread else 1.0 * (cutoff > mean)

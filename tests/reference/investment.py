"""The Ericson-Pakes game in plain NumPy, with named firms and a search in place of closed forms.

A named state is a level for each of the named slots, 0 if it is empty. The entrant takes the first
empty slot. Policies are ``[slot, state]``: the chance of being active next, and the investment.
"""

from itertools import product

import numpy as np


class Game:
    def __init__(self, model, params, profit):
        self.model, self.params = model, params
        self.states = np.array(list(product(range(model.levels + 1), repeat=model.max_firms)))
        self.profit = profit(self.states).T
        self.present = self.states.T > 0
        self.entrant = ~self.present & ((~self.present).cumsum(axis=0) == 1)

    def chance(self, investment):
        return self.model.efficacy * investment / (1 + self.model.efficacy * investment)

    def own_move(self, slot, active, success, shock):
        """``[state, next level]``."""
        level, top = self.states[:, slot], self.model.levels
        failed = np.where(level > 0, level, self.model.entry_level) - shock
        move, each = np.zeros((len(level), top + 1)), np.arange(len(level))
        success = success * (level > 0)
        move[:, 0] = 1 - active
        move[each, np.clip(failed, 1, top)] += active * (1 - success)
        move[each, np.clip(failed + 1, 1, top)] += active * success
        return move

    def transition(self, active, success):
        """``[state, next state]``."""
        total = 0
        for shock, chance in enumerate([1 - self.model.depreciation, self.model.depreciation]):
            joint = chance
            for slot in range(self.model.max_firms):
                move = self.own_move(slot, active[slot], success[slot], shock)
                joint = joint * move[:, self.states[:, slot]]
            total = total + joint
        return total

    def conditional(self, slot, active, investment):
        """``[outcome, state, next state]``, if this slot is active and has that outcome."""
        active, success, both = active.copy(), self.chance(investment), []
        for outcome in (0, 1):
            active[slot], success[slot] = 1, outcome
            both.append(self.transition(active, success))
        return np.array(both)

    def scrap_taken(self, stay):
        """The integral of the scrap value over its top 1 - stay."""
        low = self.params["scrap_value"] - self.params["scrap_spread"]
        high = self.params["scrap_value"] + self.params["scrap_spread"]
        return (1 - stay) * (low + stay * (high - low) + high) / 2

    def policy_value(self, slot, active, investment):
        moves, stay = self.conditional(slot, active, investment), active[slot] * self.present[slot]
        rise, spent = (
            self.chance(investment[slot]),
            self.params["investment_cost"] * investment[slot],
        )
        onward = (stay * (1 - rise))[:, None] * moves[0] + (stay * rise)[:, None] * moves[1]
        flow = (self.profit[slot] - stay * spent + self.scrap_taken(stay)) * self.present[slot]
        return np.linalg.solve(np.eye(len(flow)) - self.model.discount * onward, flow)

    def best_value(self, slot, active, investment):
        """The value of the best reply over all histories, searching grids of both choices."""
        moves, value = self.conditional(slot, active, investment), 0 * self.profit[slot]
        x, stay = np.linspace(0, 3, 601)[:, None] ** 2, np.linspace(0, 1, 201)[:, None]
        for _ in range(int(np.log(1e-11) / np.log(self.model.discount))):
            failed, succeeded = self.model.discount * moves @ value
            options = failed + self.chance(x) * (succeeded - failed)
            staying = (options - self.params["investment_cost"] * x).max(axis=0)
            best = (stay * staying + self.scrap_taken(stay)).max(axis=0)
            value = (self.profit[slot] + best) * self.present[slot]
        return value

    def entry_value(self, slot, active, investment):
        value = self.policy_value(slot, active, investment)
        return self.model.discount * self.conditional(slot, active, investment)[0] @ value

    def policies(self, equilibrium):
        """The package's policies and values, copied to every naming of the firms."""
        active, investment, value = np.zeros((3, *self.present.shape))
        arrays = 1 - equilibrium.exit_probability, equilibrium.investment, equilibrium.value
        for state, levels in enumerate(self.states):
            row = equilibrium.row(levels[levels > 0])
            active[self.entrant[:, state], state] = equilibrium.entry_probability[row]
            for slot in np.flatnonzero(levels):
                firm = list(equilibrium.states[row]).index(levels[slot])
                found = [array[row, firm] for array in arrays]
                active[slot, state], investment[slot, state], value[slot, state] = found
        return active, investment, value


def monopoly(profit, model, params):
    """One firm and no entry, by value iteration with a numerical search for investment."""
    value, levels, delta = np.zeros(len(profit)), np.arange(len(profit)), model.depreciation
    for _ in range(int(np.log(1e-12) / np.log(model.discount))):
        down, up = value[np.maximum(levels - 1, 0)], value[np.minimum(levels + 1, levels[-1])]
        failed, succeeded = delta * down + (1 - delta) * value, delta * value + (1 - delta) * up
        low, high = np.zeros(len(profit)), np.full(len(profit), 50.0)
        for _ in range(60):
            x = low + np.array([[1 / 3], [2 / 3]]) * (high - low)
            rise = model.efficacy * x / (1 + model.efficacy * x)
            worth = model.discount * (failed + rise * (succeeded - failed))
            worth -= params["investment_cost"] * x
            low, high = np.where(worth[0] < worth[1], [x[0], high], [low, x[1]])
        value = profit + np.maximum(worth[0], params["scrap_value"])
    return value, x[0], worth[0] <= params["scrap_value"]

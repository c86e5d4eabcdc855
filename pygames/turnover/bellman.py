"""Values and best responses: V = π + β E max(VC, φ), VC = F_c V and VE = F_e V (eqs. 2 and 3).

V is the value of starting a period as an incumbent, VC that of staying, and VE that of entering.
An incumbent leaves if its draw φ exceeds VC, and a firm enters if its cost is below β VE.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeGuard

import numpy as np

from pygames.core.arrays import Floats
from pygames.core.linear import LinearMap
from pygames.turnover._fast.kernels import two_gammas
from pygames.turnover.costs import FAR_TAIL, LEGENDRE, Distribution, ShiftedGamma
from pygames.turnover.model import ModelPrimitives
from pygames.turnover.states import Columns
from pygames.turnover.transition import expectation, firms_transitions

Function = Callable[[Floats], Any]
STEP = 1e-7  # of a numerical derivative


def incumbent_value(
    game: ModelPrimitives, profit: Floats, draw: Distribution, continuation: Floats
) -> Floats:
    """V in one location. With a fixed cost φ, it is π + β E max(VC − φ, 0): less by β E φ."""
    mean = draw.mean() if game.has_scrap_value else 0.0
    return profit + game.discount * (draw.shortfall(continuation[:, None]) + mean)[:, 0]


def exit_probabilities(
    game: ModelPrimitives, params: Mapping[str, float], columns: Columns, continuation: Floats
) -> Floats:
    """``[location, state]``: 1 − G(VC), in the states that `columns` describes."""
    pairs = zip(game.exit_costs, continuation, strict=True)
    return np.array([cost.at(params, columns).sf(value[:, None])[:, 0] for cost, value in pairs])


def entry_probabilities(
    game: ModelPrimitives, params: Mapping[str, float], columns: Columns, entry_value: Floats
) -> Floats:
    """``[location, state]``, for one potential entrant. With one location it is G(β VE)."""
    enters = EntryChoice.at(game, params, columns).probabilities(game.discount * entry_value)
    # Errors of integration must not take the total above one.
    return enters if len(enters) == 1 else enters / np.maximum(enters.sum(axis=0), 1)


def best_responses(
    game: ModelPrimitives, params: Mapping[str, float], columns: Columns, values: Floats
) -> tuple[Floats, Floats]:
    """The probabilities of exit and of entry, from values ``[VC or VE, location, state]``."""
    exits = exit_probabilities(game, params, columns, values[0])
    return exits, entry_probabilities(game, params, columns, values[1])


class Bellman:
    """The map from values to new values, when all rivals act on the old ones.

    A `point` is the values ``[VC or VE, location, state]``, flattened, in units of `scale`.
    """

    def __init__(self, game: ModelPrimitives, params: Mapping[str, float]) -> None:
        self.game, self.params, self.space = game, params, game.space
        self.profit = game.profit.at(params)
        self.draws = [cost.at(params, self.space.columns) for cost in game.exit_costs]
        self.shape = (2, *self.profit.shape)
        self.transitions = firms_transitions(self.space, game.known_pool())
        self.present = self.space.firms.T > 0
        self.scale = float(np.abs(self._incumbent_values(np.zeros(self.profit.shape))).mean()) or 1

    def values(self, point: Floats) -> Floats:
        return self.scale * point.reshape(self.shape)

    def __call__(self, point: Floats) -> tuple[Floats, LinearMap]:
        """The new point, and the map from small changes in the old one to changes in it."""
        continuation = self.values(point)[0]
        value, beliefs = self._incumbent_values(continuation) / self.scale, self._beliefs(point)
        image = self._expect(beliefs, value)

        # A change in values works through rivals' behaviour. That depends on their own state's
        # values alone, so one difference finds the effect of a location's VC, or VE, everywhere.
        shifts = np.repeat(np.eye(len(self.transitions)), self.space.size, axis=1)
        moved = [self._expect(self._beliefs(point + STEP * shift), value) for shift in shifts]
        through_rivals = (np.array(moved) - image) / STEP
        # It also works through V, whose derivative in VC is β times the probability of staying.
        stays = [d.cdf(v[:, None])[:, 0] for d, v in zip(self.draws, continuation, strict=True)]
        slope = self.game.discount * np.array(stays)

        def derivative(change: Floats) -> Floats:
            rivals = (through_rivals * change.reshape(len(shifts), 1, -1)).sum(axis=0)
            return (rivals + self._expect(beliefs, slope * change.reshape(self.shape)[0])).ravel()

        return image.ravel(), lambda changes: np.transpose([derivative(c) for c in changes.T])

    def _incumbent_values(self, continuation: Floats) -> Floats:
        by_location = zip(self.profit, self.draws, continuation, strict=True)
        return np.array([incumbent_value(self.game, *each) for each in by_location])

    def _beliefs(self, point: Floats) -> list[Floats]:
        play = best_responses(self.game, self.params, self.space.columns, self.values(point))
        return [transition.next_firms(*play) for transition in self.transitions]

    def _expect(self, beliefs: list[Floats], value: Floats) -> Floats:
        """F_c V in each location, which is 0 where it has no firm, and then F_e V in each."""
        pairs = zip(beliefs, [*value, *value], strict=True)
        result = np.array([expectation(self.space, *pair) for pair in pairs])
        result[: len(value)] *= self.present
        return result


@dataclass(frozen=True)
class EntryChoice:
    """Whether and where a potential entrant enters (eqs. 15 and 16).

    Its cost in a location is a `common` draw plus that location's `own`. Either may be absent. It
    picks the location whose `payoff`, β VE, exceeds that cost by most, if any does. Given one of
    the draws the others are independent, so each probability is a single integral.
    """

    common: Distribution | None
    own: list[Distribution | None]

    @classmethod
    def at(
        cls, game: ModelPrimitives, params: Mapping[str, float], columns: Columns
    ) -> "EntryChoice":
        costs = game.common_entry_cost, *game.own_entry_costs
        common, *own = (cost.at(params, columns) if cost else None for cost in costs)
        return cls(common, own)

    def probabilities(self, payoff: Floats) -> Floats:
        """``[location, state]``, as `payoff` is."""
        common, own, extra = self.common, self.own, self.own[-1]
        if common and own == [None]:
            return common.cdf(payoff.T).T
        if len(own) == 2 and own[0] is None and _is_one_gamma(common) and _is_one_gamma(extra):
            rates = float(common.a), float(extra.a)  # the integral below, compiled for the motels
            return two_gammas(np.ascontiguousarray(payoff), *rates, *LEGENDRE, FAR_TAIL)
        payoffs = list(payoff[:, :, None])
        chances = [self._chosen(k, payoffs, lambda draw: 1.0) for k in range(len(payoffs))]
        return np.array(chances)[:, :, 0]

    def saving(self, dearer: "EntryChoice", payoff: Floats) -> Floats:
        """``[state]``: what a potential entrant expects to pay less than under `dearer`.

        A firm is compared with the one at the same rank in the other distribution.
        """
        payoffs, total = list(payoff[:, :, None]), np.zeros((payoff.shape[1], 1))
        for k, (new, old) in enumerate(zip(self.own, dearer.own, strict=True)):
            if new and old:
                total += self._chosen(k, payoffs, rank_gap(old, new))
        if self.common and dearer.common:
            gap = rank_gap(dearer.common, self.common)

            def enters(draw: Floats) -> Floats:
                too_dear = [_sf(cost, v - draw) for cost, v in zip(self.own, payoffs, strict=True)]
                return gap(draw) * (1 - np.prod(too_dear, axis=0))

            ends = [
                v - end for cost, v in zip(self.own, payoffs, strict=True) for end in _support(cost)
            ]
            total += _integral(self.common, enters, np.max(ends, axis=0), ends)
        return total[:, 0]

    def _chosen(self, location: int, payoffs: list[Floats], weight: Function) -> Floats:
        """The mean of `weight`, a function of the location's own draw, times 1{enters there}."""
        payoff = payoffs[location]
        # It beats another location if its own draw is below that one's plus the limit.
        others = [(cost, payoff - payoffs[k]) for k, cost in enumerate(self.own) if k != location]

        def wins(draw: Any) -> Floats:
            chance = self.common.cdf(payoff - draw) if self.common else 1.0
            for cost, limit in others:
                chance = chance * (cost.sf(draw - limit) if cost else 1.0)
            return chance * weight(draw)

        own = self.own[location]
        if own is None:
            return wins(0.0)
        cheapest, dearest = _support(self.common)
        # It can win only below all the limits, and its chance of winning has kinks.
        limits = [payoff - cheapest, *(limit + _support(cost)[1] for cost, limit in others)]
        kinks = [payoff - dearest] if self.common else []
        kinks += [limit + cost.support()[0] for cost, limit in others if cost]
        return _integral(own, wins, np.min(limits, axis=0), kinks)


def rank_gap(old: Distribution, new: Distribution) -> Function:
    """How far the draw of the same rank in `old` lies above a draw from `new`."""
    return lambda draw: old.quantile(new.cdf(draw)) - draw


def _is_one_gamma(cost: Distribution | None) -> TypeGuard[ShiftedGamma]:
    """Whether it is a shifted gamma, and the same in every state."""
    return isinstance(cost, ShiftedGamma) and not isinstance(cost.a, np.ndarray)


def _support(cost: Distribution | None) -> tuple[Any, Any]:
    return cost.support() if cost else (0.0, 0.0)


def _sf(cost: Distribution | None, x: Floats) -> Floats:
    return cost.sf(x) if cost else np.where(x < 0, 1.0, 0.0)


def _integral(cost: Distribution, function: Function, upper: Floats, kinks: list[Floats]) -> Floats:
    """Integrate against dG up to `upper`, one smooth piece at a time."""
    inner = [np.minimum(kink, upper) for kink in kinks if np.isfinite(kink).any()]
    edges = np.sort([np.full_like(upper, -np.inf), *inner, upper], axis=0)
    total = np.zeros_like(upper)
    for lower, higher in pairwise(edges):
        points, weights = cost.nodes(lower, higher)
        total += (function(points) * weights).sum(axis=1, keepdims=True)
    return total

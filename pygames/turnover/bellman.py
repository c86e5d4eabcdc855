"""Eqs. 2 and 3 of the article as one map on values, with its derivative."""

from collections.abc import Mapping

import numpy as np

from pygames.core.arrays import Floats
from pygames.core.linear import LinearMap
from pygames.turnover.model import Model
from pygames.turnover.transitions import View

STEP = 1e-7


class Bellman:
    """Values are ``[VC or VE, location, state]``, flattened, in units of `scale`."""

    def __init__(self, model: Model, params: Mapping[str, float], pool: Floats) -> None:
        self.model, self.params, self.space = model, params, model._space
        self.profit = model._profit.at() @ model._profit.coefficients(params)
        self.laws = model._exit_laws(params, self.space.columns)
        self.shape = (2, *self.profit.shape)
        locations = range(self.space.locations)
        self.views = [
            View(self.space, pool, k, entrant) for entrant in (False, True) for k in locations
        ]
        self.present = self.space.firms.T > 0
        worth = self._worth(np.zeros(self.shape))
        self.scale = float(np.abs(worth).mean()) or 1.0

    def policies(self, point: Floats) -> tuple[Floats, Floats]:
        values = self.scale * point.reshape(self.shape)
        return self.model._policies(self.params, self.space.columns, *values)

    def __call__(self, point: Floats) -> tuple[Floats, LinearMap]:
        """The new values when rivals act on these, and the map from changes to changes."""
        values = self.scale * point.reshape(self.shape)
        worth, beliefs = self._worth(values) / self.scale, self._beliefs(point)
        image = self._expect(beliefs, worth)
        stays = [law.cdf(v[:, None])[:, 0] for law, v in zip(self.laws, values[0], strict=True)]
        # Rivals' behaviour in a state depends on that state's values alone, so one difference
        # finds the effect of a kind of value in every state.
        kinds = np.repeat(np.eye(len(self.views)), self.space.size, axis=1)
        moved = [self._expect(self._beliefs(point + STEP * kind), worth) for kind in kinds]
        strategic = (np.array(moved) - image) / STEP
        patient = self.model.discount * np.array(stays)

        def apply(change: Floats) -> Floats:
            now = (strategic * change.reshape(len(kinds), 1, -1)).sum(axis=0)
            return (now + self._expect(beliefs, patient * change.reshape(self.shape)[0])).ravel()

        return image.ravel(), lambda columns: np.transpose([apply(c) for c in columns.T])

    def _worth(self, values: Floats) -> Floats:
        """What it is worth to start a period in each state, before the draw is known."""
        options = map(self.model._option_value, self.laws, values[0])
        return self.profit + self.model.discount * np.array(list(options))

    def _beliefs(self, point: Floats) -> list[Floats]:
        exits, enters = self.policies(point)
        return [view.next_firms(exits, enters) for view in self.views]

    def _expect(self, beliefs: list[Floats], worth: Floats) -> Floats:
        """Apply each transition matrix without forming it: the exogenous part, then the firms."""
        size = self.space.structures
        ahead = [(self.space.chain @ row.reshape(-1, size))[..., None] for row in worth] * 2
        means = [q.reshape(-1, size, size) @ w for q, w in zip(beliefs, ahead, strict=True)]
        result = np.reshape(means, (len(beliefs), -1))
        result[: len(worth)] *= self.present
        return result

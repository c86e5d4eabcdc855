"""Each market's history, as a mixture likelihood needs it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pygames.choice.counts import Sample
from pygames.core.arrays import Floats, Integers
from pygames.data.panel import NO_LAG


@dataclass(frozen=True, eq=False)
class Histories:
    """A *spell* is an unbroken run of one market's periods. Most markets are one spell."""

    markets: pd.Index
    in_market: csr_array  # [market, spell]: 1 where it belongs
    first_state: Integers  # [spell]
    decisions: Integers  # those that some firm faced
    counts: csr_array  # [spell, one of those decisions and an action]

    def total(self, by_choice: Floats) -> Floats:
        """From ``[type, decision, action, ...]`` to ``[spell, type, ...]``, summed over choices."""
        types, _, _, *rest = by_choice.shape
        stacked = np.moveaxis(by_choice, 0, 2).reshape(self.counts.shape[1], -1)
        return np.reshape(self.counts @ stacked, (-1, types, *rest))


def histories_of(sample: Sample) -> Histories:
    first = np.where(sample.lag == NO_LAG, np.arange(sample.observations), sample.lag)
    while (first != first[first]).any():
        first = first[first]
    first, spell = np.unique(first, return_inverse=True)
    market, markets = pd.factorize(sample.market.iloc[first])
    in_market = csr_array((np.ones(len(first)), (market, np.arange(len(first)))))

    firms = np.ones(sample.choices.shape) if sample.firms is None else sample.firms
    observation, batch = np.nonzero(firms)
    actions = sample.shape[2]
    decision, action = np.divmod(sample.choices[observation, batch], actions)
    decisions, place = np.unique(decision, return_inverse=True)
    counts = csr_array(
        (firms[observation, batch].astype(float), (spell[observation], place * actions + action)),
        shape=(len(first), len(decisions) * actions),
    )
    return Histories(markets.rename("market"), in_market, sample.state[first], decisions, counts)

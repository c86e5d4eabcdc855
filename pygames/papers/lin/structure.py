"""The statistics of Tables 6 and 8. Each is a ratio of two totals over markets."""

from functools import cache

import numpy as np
import pandas as pd

from pygames.choice.model import primitives
from pygames.core.arrays import Floats, Integers, read_only
from pygames.data.moves import read_moves
from pygames.data.panel import label_positions
from pygames.papers.lin.design import HIGH, LOW, OUT, PLAYERS, model
from pygames.papers.lin.published import LOW_BY_TYPE, SIZES, TURNOVER, TYPES

STRUCTURE = ["homes per market", "% low", *LOW_BY_TYPE, *SIZES]
FIT = [*STRUCTURE, *TURNOVER]


def ratios(totals: Floats) -> Floats:
    """From ``[..., numerator or denominator, statistic]``; missing where the latter is zero."""
    above, below = totals[..., 0, :], totals[..., 1, :]
    return np.divide(above, below, out=np.full_like(above, np.nan), where=below > 0)


def influence(terms: Floats, shares: Floats) -> Floats:
    """``[row, statistic]``, for markets drawn from the rows of `terms` with these `shares`.

    By the delta method, a sample's error in each ratio is the mean of this over its markets.
    """
    totals = np.tensordot(shares, terms, 1)
    return (terms[:, 0] - ratios(totals) * terms[:, 1]) / totals[1]


def _structure_terms(kind: Integers, low: Integers, high: Integers) -> Floats:
    """``[row, numerator or denominator, statistic]``. `kind` counts from 0."""
    homes, of_type = low + high, np.eye(len(TYPES))[kind]
    of_size = np.eye(len(SIZES))[np.minimum(homes, len(SIZES) - 1)]
    above = [homes, 100 * low, 100 * low[:, None] * of_type, 100 * of_size]
    below = [np.ones(len(homes)), homes, homes[:, None] * of_type, np.ones_like(of_size)]
    return np.stack([np.column_stack(above), np.column_stack(below)], axis=1)


def _turnover_terms(moves: Floats) -> Floats:
    """Likewise, from ``moves[row, from, to]``. Table 6 divides by the homes open after moving."""
    in_or_out = moves[:, OUT, LOW:].sum(axis=1) + moves[:, LOW:, OUT].sum(axis=1)
    above = 100 * np.column_stack([in_or_out, moves[:, LOW, HIGH], moves[:, HIGH, LOW]])
    below = moves[:, :, LOW:].sum(axis=(1, 2))
    return np.stack([above, np.broadcast_to(below[:, None], above.shape)], axis=1)


@cache
def state_terms() -> Floats:
    """What a market in each state adds to the totals behind `STRUCTURE`."""
    states = model().states
    low, high = (states[f"rivals_in_{k}"] + (states["previous"] == k) for k in (LOW, HIGH))
    kind = label_positions(states, "market_type", TYPES)
    return read_only(_structure_terms(kind, low.to_numpy(), high.to_numpy()))


def panel_terms(panel: pd.DataFrame) -> Floats:
    """What each market of a panel adds to the totals behind `FIT`."""
    table = read_moves(panel, (3, 3), market_columns=["market_type"])
    frame, moves = table.frame[table.known], table.counts[table.known]
    kind, after = label_positions(frame, "market_type", TYPES), moves.sum(axis=1)
    structure = _structure_terms(kind, after[:, LOW], after[:, HIGH])
    by_row = np.concatenate([structure, _turnover_terms(moves.astype(float))], axis=-1)
    market, labels = pd.factorize(frame["market"])
    by_market = np.zeros((len(labels), *by_row.shape[1:]))
    np.add.at(by_market, market, by_row)
    return by_market


def sample_fit(panel: pd.DataFrame) -> pd.Series:
    """The statistics of Table 6, and homes per market, in a panel with a ``market_type``.

    Examples
    --------
    >>> import pandas as pd
    >>> from pygames.papers import lin
    >>> moves = {f"from_{was}_to_{now}": 0 for was in range(3) for now in range(3)}
    >>> moves |= {"from_0_to_0": 2, "from_0_to_1": 1, "from_2_to_2": 3}  # one low home opens
    >>> county = pd.DataFrame([moves]).assign(market=1, period=1, market_type=1)
    >>> lin.sample_fit(county)[["homes per market", "% low"]].tolist()
    [4.0, 25.0]
    """
    return pd.Series(ratios(panel_terms(panel).sum(axis=0)), FIT)


def steady_state(ccp: Floats) -> Floats:
    """The long-run share of each state if all firms play `ccp`, be it an equilibrium or not."""
    kinds = primitives(model()).kinds
    return np.concatenate([kind.transition(ccp).steady_state() for kind in kinds]) / len(TYPES)


def long_run(ccp: Floats) -> pd.Series:
    """The exact long-run values of :func:`sample_fit`, if firms play ``ccp[0, state, action]``.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames.papers import lin
    >>> at_random = np.full((1, len(lin.model().states), 3), [0.5, 0.4, 0.1])
    >>> lin.long_run(at_random)[["homes per market", "% low"]].round(2).tolist()
    [3.0, 80.0]
    """
    ccp = primitives(model()).checked_ccp("ccp", ccp)
    shares, was = steady_state(ccp), np.eye(3)[model().states["previous"]]
    moves = PLAYERS * was.T @ (shares[:, None] * ccp[0])
    totals = [np.tensordot(shares, state_terms(), 1), _turnover_terms(moves[None])[0]]
    return pd.Series(ratios(np.hstack(totals)), FIT)

"""What an industry looks like at each structure, and on average over structures."""

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.investment.choices import Play, Rules, spending
from pygames.investment.model import Model
from pygames.investment.stage import Bertrand, Cournot


def by_structure(
    model: Model, rules: Rules, states: Integers, profits: Floats, play: Play
) -> pd.DataFrame:
    """Each structure's expected flows in one period. Ratios are missing where nothing is sold."""
    what, floats = f"Describing {len(states):,} structures", 10 * states.size + 24 * len(states)
    checks.fits_in_memory(what, floats, "Use fewer firms or levels.")
    present = states > 0
    stay, leave = play.active * present, (1 - play.active) * present
    entry = (play.active * ~present).sum(axis=1)
    invested = (stay * spending(play.success, rules.efficacy)).sum(axis=1)
    # Firms leave on their highest draws, and enter on their lowest.
    scrap = (leave * (rules.scrap_value + stay * rules.scrap_spread)).sum(axis=1)
    sunk = entry * (rules.entry_cost - (1 - entry) * rules.entry_spread)
    game = model.profit.outcome(states) if isinstance(model.profit, Bertrand | Cournot) else None
    profit = profits.sum(axis=1)
    producers = profit - rules.investment_cost * invested + scrap - sunk
    columns = {
        "mean_firms": present.sum(axis=1),
        "entrants": entry,
        "exits": leave.sum(axis=1),
        "investment": invested,
        "profit": profit,
        "producer_surplus": producers,
    }
    if game is not None:
        sold = game.quantity.sum(axis=1)
        sold[sold == 0] = np.nan
        share = game.quantity / sold[:, None]
        margin = (game.price - game.marginal_cost) / np.where(present, game.marginal_cost, 1)
        columns |= {
            "consumer_surplus": game.consumer_surplus,
            "total_surplus": game.consumer_surplus + producers,
            "largest_share": share.max(axis=1),
            "herfindahl": (share**2).sum(axis=1),
            "markup": (share * margin).sum(axis=1),
        }
    return pd.DataFrame(columns, dtype=float)


def average(table: pd.DataFrame, weights: Floats) -> pd.Series:
    """Weighted means of `by_structure`, each over the structures where it is defined."""
    values = table.to_numpy()
    known = ~np.isnan(values)
    mass = weights @ known
    means = pd.Series(
        weights @ np.where(known, values, 0) / np.where(mass > 0, mass, np.nan), index=table.columns
    )
    spread = np.sqrt(weights @ (table["mean_firms"].to_numpy() - means["mean_firms"]) ** 2)
    return pd.concat([means.iloc[:1], pd.Series({"std_firms": spread}), means.iloc[1:]])

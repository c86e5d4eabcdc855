"""Tables 1, 7 and 8: a census's markets, and those that the fitted game predicts."""

import numpy as np
import pandas as pd

from pygames import turnover
from pygames.core.arrays import Floats
from pygames.core.errors import DataError

AREAS = {0: "ordinary", 1: "shortage"}
SIZES = {"1": 1, "2-3": 3, "4-5": 5, "6-10": 10, "11+": np.inf}  # the most firms in each group


def describe(census: pd.DataFrame) -> pd.DataFrame:
    """Table 1: means by quartile of population, over the markets that have a practice.

    ``entry`` and ``exit`` are a market's entrants and exits, as shares of its practices before.

    Examples
    --------
    >>> from pygames.papers import dunne
    >>> table = dunne.describe(dunne.census("chiropractors", seed=0))
    >>> table["entry"].round(1).to_dict()
    {1: 0.5, 2: 0.5, 3: 0.4, 4: 0.4}
    """
    rows = census[(census["firms"] > 0) & census["entrants"].notna()]
    rows = rows.assign(entry=rows["entrants"] / rows["firms"], exit=rows["exits"] / rows["firms"])
    quartile = (1 + pd.qcut(rows["population"], 4, labels=False)).rename("quartile")
    return rows.groupby(quartile)[["population", "firms", "entry", "exit"]].mean()


def structure_fit(
    solved: turnover.Equilibrium, panel: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tables 7 and 8: the shares of markets by size, and the mean size in each class ``z``.

    The model starts each market from its first census, and is compared with all the later ones.
    Markets with no practice are left out, as Table 7 has no row for them. ``panel`` is a
    ``Study.panel``, with a row for every market in every census.

    Examples
    --------
    >>> from pygames import turnover
    >>> from pygames.papers import dunne
    >>> study = dunne.prepare("chiropractors", dunne.census("chiropractors", seed=0))
    >>> solved = turnover.solve(study.model(), study.estimate("internal", "moments").params)
    >>> shares, sizes = dunne.structure_fit(solved, study.panel)
    >>> shares.loc["ordinary", "2-3"].round(1).to_dict()
    {'data': 0.4, 'model': 0.4}
    """
    periods = panel["period"].nunique()
    if periods < 2 or (panel.groupby("market").size() != periods).any():
        raise DataError("The panel needs every market in each of two or more censuses.")
    model, first = solved.model, panel["period"] == panel["period"].min()
    states = model.states

    def counted(rows: pd.DataFrame) -> Floats:
        return np.bincount(model.state_index(rows), minlength=len(states)).astype(float)

    markets, predicted = counted(panel[first]), np.zeros(len(states))
    for _ in range(periods - 1):
        markets = solved.transition.T @ markets
        predicted += markets
    counts = pd.DataFrame({"data": counted(panel[~first]), "model": predicted})
    counts = counts.mul(states["firms"] > 0, axis=0)

    area = states.get("shortage", 0 * states["z"]).map(AREAS).rename("sample")
    size = pd.cut(states["firms"], [0, *SIZES.values()], labels=list(SIZES))
    by_size = counts.groupby([area, size], observed=True).sum()
    by_class = [area, states["z"].astype(int)]
    firms = counts.mul(states["firms"], axis=0).groupby(by_class).sum()
    return by_size / counts.groupby(area).sum(), firms / counts.groupby(by_class).sum()

"""Build the duopoly of Pesendorfer and Schmidt-Dengler (2008), with at least five equilibria."""

from functools import cache
from typing import Any

from pygames import choice
from pygames.choice.situation import Situation

__all__ = ["game", "params"]


@cache
def game() -> choice.Game:
    """Two identical firms that are active or not, with probit shocks and discount 0.9.

    Examples
    --------
    >>> from pygames.papers import pesendorfer_schmidt_dengler as duopoly
    >>> duopoly.game()
    Game with 2 players, 2 actions, 4 states, probit shocks and discount 0.9
    state: previous_1, previous_2
    parameters: monopoly, duopoly, entry, scrap
    """
    return choice.Game(players=2, actions=2, profit=_profit, discount=0.9, shocks="probit")


def params() -> dict[str, float]:
    """What a firm gets when active alone or with a rival, when it enters, and when it leaves.

    Examples
    --------
    >>> from pygames import choice
    >>> from pygames.papers import pesendorfer_schmidt_dengler as duopoly
    >>> choice.solve(duopoly.game(), duopoly.params()).describe()["mean_firms"].round(2).item()
    1.16
    """
    return {"monopoly": 1.2, "duopoly": -1.2, "entry": -0.2, "scrap": 0.1}


def _profit(s: Situation) -> dict[str, Any]:
    active = s.action == 1
    return {
        "monopoly": active & (s.rivals(1) == 0),
        "duopoly": active & (s.rivals(1) == 1),
        "entry": active & (s.previous == 0),
        "scrap": ~active & (s.previous == 1),
    }

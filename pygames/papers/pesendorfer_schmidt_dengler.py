"""The duopoly of Pesendorfer and Schmidt-Dengler (2008), which has at least five equilibria."""

from functools import cache
from typing import Any

from pygames import choice
from pygames.choice.situation import Situation

__all__ = ["game", "params"]


@cache
def game() -> choice.Game:
    """Two identical firms that are active or not, with probit shocks and discount 0.9."""
    return choice.Game(players=2, actions=2, profit=_profit, discount=0.9, shocks="probit")


def params() -> dict[str, float]:
    """What a firm gets when active alone or with a rival, when it enters, and when it leaves."""
    return {"monopoly": 1.2, "duopoly": -1.2, "entry": -0.2, "scrap": 0.1}


def _profit(s: Situation) -> dict[str, Any]:
    active = s.action == 1
    return {
        "monopoly": active & (s.rivals(1) == 0),
        "duopoly": active & (s.rivals(1) == 1),
        "entry": active & (s.previous == 0),
        "scrap": ~active & (s.previous == 1),
    }

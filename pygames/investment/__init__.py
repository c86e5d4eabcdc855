"""Investment, entry and exit on a ladder (Ericson and Pakes 1995; Pakes and McGuire 1994, 2001)."""

from pygames.investment.equilibrium import Equilibrium
from pygames.investment.estimation import estimate
from pygames.investment.fit import model_fit
from pygames.investment.model import Model, quality_ladder
from pygames.investment.simulation import forecast, simulate
from pygames.investment.solving import solve
from pygames.investment.stage import Bertrand, Cournot

__all__ = [
    "Bertrand",
    "Cournot",
    "Equilibrium",
    "Model",
    "estimate",
    "forecast",
    "model_fit",
    "quality_ladder",
    "simulate",
    "solve",
]

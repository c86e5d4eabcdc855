"""Entry and exit from counts of firms (Pakes, Ostrovsky and Berry 2007; Dunne et al. 2013)."""

from pygames.turnover.costs import Cost, exponential, shifted_gamma
from pygames.turnover.counterfactuals import counterfactual
from pygames.turnover.equilibrium import Equilibrium, solve
from pygames.turnover.estimation import estimate, parametric_bootstrap
from pygames.turnover.examples import cournot_model, motel_model
from pygames.turnover.fit import model_fit
from pygames.turnover.model import Model
from pygames.turnover.simulation import simulate

__all__ = [
    "Cost",
    "Equilibrium",
    "Model",
    "counterfactual",
    "cournot_model",
    "estimate",
    "exponential",
    "model_fit",
    "motel_model",
    "parametric_bootstrap",
    "shifted_gamma",
    "simulate",
    "solve",
]

"""Free entry with market-level shocks (Abbring, Campbell, Tilly and Yang 2013).

To solve, ``equilibrium.py`` takes the primitives from ``model.py`` and ``profit.py``, and the
values from ``bellman.py``. Then ``transition.py`` turns values into the probability of each move.

To estimate, ``estimation.py`` counts the panel's moves with ``sample.py``. In ``estimators/``,
``problem.py`` states the constraints, ``search.py`` picks the starts, and ``nfxp.py`` or
``mpec.py`` maximises the likelihood. Then ``doubts.py`` checks the result, takes its standard
errors from ``inference.py``, and warns of each doubt.

S is demand, n the number of firms, π the surplus and e^W the fixed cost. Of the parameters, θ_E is
``sunk_cost``, σ_W ``shock_scale``, μ_S ``drift`` and σ_S ``volatility``.
"""

from pygames.free_entry.counterfactuals import forecast
from pygames.free_entry.equilibrium import Equilibrium, solve
from pygames.free_entry.estimation import estimate, log_likelihood
from pygames.free_entry.estimators.ordered_probit import ordered_probit
from pygames.free_entry.fit import model_fit
from pygames.free_entry.general import GeneralModel
from pygames.free_entry.identification import identify
from pygames.free_entry.inference import likelihood_ratio, surplus_ratios
from pygames.free_entry.model import Model
from pygames.free_entry.simulation import simulate

__all__ = [
    "Equilibrium",
    "GeneralModel",
    "Model",
    "estimate",
    "forecast",
    "identify",
    "likelihood_ratio",
    "log_likelihood",
    "model_fit",
    "ordered_probit",
    "simulate",
    "solve",
    "surplus_ratios",
]

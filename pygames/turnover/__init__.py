"""Entry and exit from counts of firms (Pakes, Ostrovsky and Berry 2007; Dunne et al. 2013).

"The article", throughout, is Pakes, Ostrovsky and Berry's, and numbered equations are theirs.

A solve: `model` tabulates the `states`, `profit` and `costs`. `bellman` turns values into
probabilities of exit and entry, and `transition` turns those into expectations, which give new
values. `equilibrium` finds the fixed point.

An estimate: `estimation` has the panel counted by `sample`, and calls `estimators.stages`. That
values staying and entering in `first_stage`, and fits the costs by `moments` or `likelihood`.
Then `doubts` lists the reasons to distrust the result.
"""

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

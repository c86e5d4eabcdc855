"""Games in which firms choose among discrete actions (Aguirregabiria and Mira 2007).

Equation numbers in this package are that paper's.

A game is described in ``model``, from its ``states``, ``profit`` and ``shocks``. Given choice
probabilities P, ``transition`` says how the state moves, and ``bellman`` gives values and the best
response Ψ(θ, P). To solve, ``equilibrium`` finds P = Ψ(θ, P). To estimate, ``estimation`` has
``sample`` count the panel and ``first_stages`` guess P. It then runs one of the ``estimators``,
such as ``npl``, and ``doubts`` checks the result. A mixture is estimated in ``latent``.
"""

from pygames.choice.counterfactuals import counterfactual
from pygames.choice.diagnostic import identification
from pygames.choice.equilibrium import Equilibrium, best_response, solve
from pygames.choice.estimation import estimate
from pygames.choice.first_stages import first_stage
from pygames.choice.fit import model_fit
from pygames.choice.inversion import expected_payoffs, payoffs, value_differences
from pygames.choice.markets import Markets, potential_entrants
from pygames.choice.mixture import Mixture
from pygames.choice.model import Game, entry_game
from pygames.choice.paths import follow
from pygames.choice.search import equilibria
from pygames.choice.simulation import simulate

__all__ = [
    "Equilibrium",
    "Game",
    "Markets",
    "Mixture",
    "best_response",
    "counterfactual",
    "entry_game",
    "equilibria",
    "estimate",
    "expected_payoffs",
    "first_stage",
    "follow",
    "identification",
    "model_fit",
    "payoffs",
    "potential_entrants",
    "simulate",
    "solve",
    "value_differences",
]

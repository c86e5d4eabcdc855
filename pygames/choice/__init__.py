"""Games in which firms choose among discrete actions (Aguirregabiria and Mira 2007)."""

from pygames.choice.equilibrium import Equilibrium, best_response, solve
from pygames.choice.estimation import estimate
from pygames.choice.first_stages import first_stage
from pygames.choice.model import Game, entry_game
from pygames.choice.simulation import simulate

__all__ = [
    "Equilibrium",
    "Game",
    "best_response",
    "entry_game",
    "estimate",
    "first_stage",
    "simulate",
    "solve",
]

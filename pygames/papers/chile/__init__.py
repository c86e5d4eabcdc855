"""Retail in Chile: section 5 of Aguirregabiria and Mira (2007)."""

from pygames.papers.chile.comparison import scorecard
from pygames.papers.chile.design import game, normalised, params, towns
from pygames.papers.chile.published import published

__all__ = ["game", "normalised", "params", "published", "scorecard", "towns"]

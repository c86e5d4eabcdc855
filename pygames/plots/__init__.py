"""Plots of a model's fit, the book's style, and sliders that work with or without a kernel."""

from pygames.plots.fit import model_fit
from pygames.plots.sliders import slider
from pygames.plots.style import use_style

__all__ = ["model_fit", "slider", "use_style"]

"""The book's plot style, and sliders that work with or without a kernel."""

from pygames.plots.sliders import slider
from pygames.plots.style import use_style

__all__ = ["slider", "use_style"]

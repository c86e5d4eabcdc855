"""Compiled loops and interpolation: speed, and no economics."""

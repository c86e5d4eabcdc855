"""Compiled loops and special solvers. They add speed, and no economics."""

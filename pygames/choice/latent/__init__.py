"""Estimation when markets differ in ways that the data do not show."""

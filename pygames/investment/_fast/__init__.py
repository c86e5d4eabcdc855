"""Compiled loops. The modules that call them state what they compute."""

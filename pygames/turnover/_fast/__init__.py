"""Compiled loops and reused work, which save time and change no result."""

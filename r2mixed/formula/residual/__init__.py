"""Residual structures in nlme's words: from their text and a table to a checked `Residual`."""

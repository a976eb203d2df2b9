"""The forms of R: correlations within blocks of rows, and variance functions."""

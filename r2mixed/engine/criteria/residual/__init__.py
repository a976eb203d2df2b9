"""The fit of a Gaussian model with a residual structure."""

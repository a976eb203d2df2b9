"""`icc`: the repeatability of each grouping factor."""

"""Tests of the fixed effects, with small-sample degrees of freedom, and of the random terms."""

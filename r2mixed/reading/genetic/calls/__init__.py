"""The formats of genotype calls, a file for each."""

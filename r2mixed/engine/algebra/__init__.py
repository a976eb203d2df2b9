"""The algebra of Z, with a structure for each pattern of random terms."""

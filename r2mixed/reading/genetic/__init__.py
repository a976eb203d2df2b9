"""Genotypes, kinship and marker maps, in the formats of the programs that write them."""

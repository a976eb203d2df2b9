"""Z for large crossed designs and pedigrees, through a sparse Cholesky factor."""

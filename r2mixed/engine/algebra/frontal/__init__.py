"""Z where a term has many columns and a row only few of them, as the times of a series.

One grouping factor divides the rows into clusters. A cluster's front holds the cross-products of
the effects that its rows reach: r of its own, of the terms nested in that factor, and s that it
shares with other clusters. Its own are eliminated, and what is left adds up to one dense block of
the shared ones. Effects that no row reaches take no part, and follow from the scores as b = Da.

Clusters of about one size form a stack (B, C, ...), padded with a spare effect of no variance.
Where all clusters of a stack are alike, as in a balanced design, one stands for them all.
"""

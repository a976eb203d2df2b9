"""Delimited text and spreadsheets: grids of cells in which the table has to be found."""

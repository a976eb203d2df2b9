"""The criteria, and the search for their optimum."""

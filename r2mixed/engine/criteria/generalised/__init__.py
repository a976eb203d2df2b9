"""The likelihood of a generalised model, and the search for its maximum."""

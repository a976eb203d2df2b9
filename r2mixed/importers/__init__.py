"""A model fitted elsewhere, to a design and its estimates."""

"""`explain` and `register_measure`: the catalogue of measures."""

"""`study`: how the measures behave when the true model is known."""

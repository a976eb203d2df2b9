"""`fit`, and all that a fitted model says of itself."""

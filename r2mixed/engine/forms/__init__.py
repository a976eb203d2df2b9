"""The forms of D and of R."""

"""Models from nlme, read from R's objects without R."""

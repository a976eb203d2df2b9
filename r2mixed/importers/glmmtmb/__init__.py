"""Models from glmmTMB, read from R's objects without R."""

"""Models from lme4, read from R's objects without R."""

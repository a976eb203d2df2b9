"""`decompose`: the variance of the response, split among the terms."""

"""A folder for each thing that a user asks for, with its computation, result and layout."""

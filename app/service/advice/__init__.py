"""A request's odds, its explanation, and changes that would help it."""

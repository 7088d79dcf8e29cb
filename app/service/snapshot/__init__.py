"""Reading the facts from which a plan, or a request's odds, are made."""

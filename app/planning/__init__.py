"""Planning as a pure function of a snapshot, and a request's odds."""

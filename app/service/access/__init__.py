"""Who is calling: accounts, keys, console sessions and idempotency keys."""

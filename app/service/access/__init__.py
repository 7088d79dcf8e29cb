"""The checks of who is calling: accounts, keys, console sessions and idempotency keys."""

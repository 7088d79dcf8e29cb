"""The wallet and the ledger."""

"""Rules on paid orders: when they can wait, what else there is, approvals and displacing."""

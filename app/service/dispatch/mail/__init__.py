"""Ordering by e-mail: what is mailed, and the link on which a provider answers."""

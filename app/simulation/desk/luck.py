"""Random numbers that depend on what they decide, and not on the order in which they are drawn."""

from hashlib import blake2b


def chance(seed: int, *about: str | int) -> float:
    """Return a number from 0 to 1 that is always the same for this seed and subject."""
    digest = blake2b(repr((seed, *about)).encode(), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48


def between(low: float, high: float, seed: int, *about: str | int) -> float:
    return low + (high - low) * chance(seed, *about)

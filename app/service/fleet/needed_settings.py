"""The settings without which a kind of adapter cannot work."""

from ...domain.adapters import AdapterFacts
from ..config import Config


def missing_settings(config: Config, adapter: AdapterFacts) -> str | None:
    """Say which settings an adapter needs and does not have, if there are any."""
    unset = [name for name in adapter.needs_settings if getattr(config, name) is None]
    names = " and ".join(f"SKYMUSTER_{name.upper()}" for name in unset)
    return f"this kind of adapter needs {names} to be set" if unset else None

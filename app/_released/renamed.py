"""Names that have changed within a module, by the module's present path."""

NAMES: dict[str, dict[str, str]] = {}
"""An old name, and the present one. One that is now in another module is `module:name`."""

MEMBERS: dict[str, dict[str, dict[str, str]]] = {}
"""By class, the old and present names of its fields and methods."""

ARGUMENTS: dict[str, dict[str, dict[str, str]]] = {}
"""By function or method, the old and present names of its arguments."""

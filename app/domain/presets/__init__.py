"""Ready descriptions of planners. A new one is a `Preset`, listed in `PRESETS`."""

from .free import FREE
from .preset import Preset
from .vendors import VENDORS

PRESETS: dict[str, Preset] = {preset.name: preset for preset in (*FREE, *VENDORS)}

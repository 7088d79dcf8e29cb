"""Skymuster: a coordination planner for Earth observation."""

import sys

from ._released.importing import OldNames

sys.meta_path.insert(0, OldNames())

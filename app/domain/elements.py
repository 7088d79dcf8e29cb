"""A satellite's orbit, whichever file it came from."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Elements:
    """SGP4 mean elements, in the units of an OMM."""

    name: str
    catalogue_number: int | None
    epoch: datetime
    mean_motion_rev_day: float
    eccentricity: float
    inclination_deg: float
    node_deg: float
    perigee_deg: float
    mean_anomaly_deg: float
    bstar: float = 0.0

"""The vendors with an adapter of their own. docs/vendors.md names the source of each figure."""

from typing import Any

from .preset import Preset

_HOUR_S, _DAY_S = 3_600, 86_400
_UNTRIED = "Its adapter has not met the live service."


def _vendor(
    name: str, sensors: list[dict[str, Any]], numbers: dict[str, int], **terms: Any
) -> dict[str, Any]:
    """Return a provider whose satellites all have the same modes. It has no prices."""
    alike = {"kind": "satellite", "sensors": sensors}
    return {
        "name": name,
        "capacity": 20,
        "refundable": True,
        "report_within_s": _DAY_S,
        "adapter": {"kind": name},
        "assets": [{"name": own, "catalogue_number": n, **alike} for own, n in numbers.items()],
        **terms,
    }


def _radar(mode: str, gsd_m: float, swath_km: float, least: float, most: float) -> dict[str, Any]:
    band = {"min_off_nadir_deg": least, "max_off_nadir_deg": most}
    return {"type": "sar", "mode": mode, "gsd_m": gsd_m, "swath_km": swath_km, **band}


CAPELLA = Preset(
    name="capella",
    title="Capella: radar to order, from 0.5 m",
    description="X-band radar, ordered through Capella's API. Give your contract's prices and "
    f"`adapter.api_key`. Its images are downloaded with a Capella account. {_UNTRIED}",
    planner=_vendor(
        "capella",
        [
            _radar("spotlight", 0.5, 5, 15, 50),
            _radar("stripmap_20", 1.2, 5, 15, 50) | {"strip_km": 20},
        ],
        {
            "capella-11": 57693,
            "capella-13": 60419,
            "capella-14": 59444,
            "capella-15": 60544,
            "capella-16": 65318,
            "capella-17": 64583,
            "capella-18": 67385,
            "capella-19": 67384,
            "capella-20": 68485,
        },
        lead_s=6 * _HOUR_S,
        min_window_s=_DAY_S,
    ),
)

ICEYE = Preset(
    name="iceye",
    title="ICEYE: radar to order, from 1 m",
    description="X-band radar, ordered through ICEYE's API. Give your contract's prices, "
    f"`adapter.contract_id` and `adapter.oauth`. Links to its files last an hour. {_UNTRIED}",
    planner=_vendor(
        "iceye",
        [
            _radar("SPOTLIGHT", 1, 5, 18.4, 31.9),
            _radar("SPOTLIGHT_EXTENDED_AREA", 1, 15, 18.4, 31.9),
            _radar("STRIPMAP", 3, 30, 13.8, 27.4),
            _radar("SCAN", 15, 100, 19.3, 23.8),
        ],
        {
            f"iceye-x{own}": number
            for own, number in {
                7: 46496,
                25: 56963,
                31: 58288,
                35: 58302,
                38: 59100,
                42: 62698,
                44: 62707,
                46: 63258,
                47: 62389,
                49: 62384,
                50: 63255,
                52: 64572,
                53: 64584,
                55: 64581,
                56: 64574,
                61: 66754,
                63: 67372,
            }.items()
        },
        lead_s=_DAY_S,
        min_window_s=_DAY_S,
        max_window_s=14 * _DAY_S,
    ),
)

SATVU = Preset(
    name="satvu",
    title="SatVu: thermal images to order, at 3.5 m",
    description="Mid-wave infrared by day or night, ordered through SatVu's API. Give your "
    "contract's prices, `adapter.contract_id`, and `client_id` and `client_secret` in "
    f"`adapter.oauth`. Links to its files expire. {_UNTRIED}",
    planner=_vendor(
        "satvu",
        [
            {
                "type": "thermal",
                "mode": "day-night",
                "gsd_m": 3.5,
                "swath_km": 3.5,
                "max_off_nadir_deg": 30,
            }
        ],
        {"hotsat-2": 68465},
        lead_s=_DAY_S,
        adapter={
            "kind": "satvu",
            "oauth": {"token_url": "https://auth.satellitevu.com/oauth/token"},
        },
    ),
)

VENDORS = (CAPELLA, ICEYE, SATVU)

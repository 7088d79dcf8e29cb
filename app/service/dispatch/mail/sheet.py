"""An order in words and as KML, as both its mail and its page give it."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ....domain.assignments import Assignment
from ....domain.constraints import LISTED
from ....domain.geo.geometry import Point
from ....domain.money.tariffs import PayOn
from ....domain.values import money_text
from ....formats.geo.kml_writer import Placemark, kml
from ...records.views import SentAssignment, sent_assignment

KML = "application/vnd.google-earth.kml+xml"

_PAID = {
    PayOn.ORDER: "",
    PayOn.ACCEPTANCE: ", owed on acceptance",
    PayOn.DELIVERY: ", owed on delivery of what was ordered",
}


def time_in_words(moment: datetime, to_the_second: bool = False) -> str:
    seconds = f":{moment:%S}" if to_the_second else ""
    return f"{moment:%a} {moment.day} {moment:%b %Y %H:%M}{seconds} UTC"


def one_line(text: str) -> str:
    """Return a text on one line, with no control characters."""
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())


@dataclass(frozen=True)
class Sheet:
    """All that a provider is told of one order. It never says who asked."""

    order: SentAssignment
    facts: dict[str, str]
    """Each fact on one line, by its label."""

    @classmethod
    def of(cls, assignment: Assignment, currency: str) -> "Sheet":
        order = sent_assignment(assignment)
        price = f"{money_text(order.fee)} {currency}{_PAID[assignment.pay_on]}"
        is_brief = order.window.end - order.window.start < timedelta(hours=1)
        facts = {
            "Order number": order.id,
            "Place": _place(order),
            "From": time_in_words(order.window.start, is_brief),
            "Until": time_in_words(order.window.end, is_brief),
            "Start at": order.planned_at and time_in_words(order.planned_at, to_the_second=True),
            "Asset": order.asset,
            "Sensor": order.sensor,
            "Mode": order.mode,
            "Duration": order.duration_s and f"{order.duration_s:,g} s",
            **_limits(order),
            "Tier": order.tier,
            "Price": price if order.fee else None,
            "Answer by": time_in_words(order.respond_by) if _has_notice(assignment) else None,
            "Deliver by": time_in_words(order.report_by),
        }
        return cls(order, {label: one_line(fact) for label, fact in facts.items() if fact})

    @property
    def file_name(self) -> str:
        return f"{self.order.id}.kml"

    def kml(self) -> bytes:
        order = self.order
        lines = [f"{label}: {fact}" for label, fact in self.facts.items()]
        lines += [f"Instructions: {order.instructions}"] if order.instructions else []
        geometry, title = order.geometry.model_dump(), f"Order {order.id}"
        place = Placemark(title, "\n".join(lines), geometry, order.window, {"id": order.id})
        return kml(title, [place])


def _has_notice(assignment: Assignment) -> bool:
    """Return whether there is any time between an order and the start of its phase."""
    return assignment.phase_start > assignment.created_at


def _place(order: SentAssignment) -> str:
    place = order.geometry
    lat_deg, lon_deg = place.extent.lat_deg, place.extent.lon_deg
    at = f"{abs(lat_deg):.5f}°{'NS'[lat_deg < 0]} {abs(lon_deg):.5f}°{'EW'[lon_deg < 0]}"
    if isinstance(place, Point):
        return at
    return f"{round(place.area_km2, 3):,g} km² around {at}; the KML has the outline"


def _limits(order: SentAssignment) -> dict[str, str]:
    limits = {}
    for name, each in LISTED.items():
        if (limit := getattr(order.constraints, name)) is not None:
            unit = " " * each.unit.isalpha() + each.unit
            limits[each.label] = limit if each.choices else f"{limit:g}{unit}"
    return limits

"""Polling vendors that fill every order, and ground measured in kilometres at the equator."""

from datetime import datetime
from decimal import Decimal

import shapely
from shapely.geometry import mapping, shape

from tests.support.service import START
from tests.support.tariffs import vendor

KM = 1 / 111.32
"""A kilometre in degrees of longitude at the equator. A degree of latitude is a little shorter."""


def box_km(east, north, width, height=None):
    """A rectangle by its south-west corner, in kilometres from 10° E on the equator."""
    corners = [
        10 + east * KM,
        north * KM,
        10 + (east + width) * KM,
        (north + (height or width)) * KM,
    ]
    return mapping(shapely.box(*corners))


def point_km(east, north):
    return {"type": "Point", "coordinates": [10 + east * KM, north * KM]}


def scene_vendor(operator, name, swath_km, sensors=None, **terms):
    """A vendor whose scenes have this side, and see through cloud."""
    own = sensors or [{"type": "sar", "swath_km": swath_km}]
    assets = [{"kind": "other", "name": f"{name}-1", "sensors": own}]
    api = vendor(operator, name, **{"assets": assets, "capacity": 50} | terms)
    api.swath_km = swath_km
    return api


class Desk:
    """An operator, and vendors that accept each order and deliver it some hours later.

    A vendor with a swath delivers a square of that side about the middle of the order, so an order
    that does not fit in one scene is found out.
    """

    def __init__(self, operator, vendors):
        self.operator, self.vendors, self.hours = operator, vendors, 0
        self.answer = lambda vendor, order: "completed"
        """What becomes of an order: `completed`, `rejected`, `failed`, or None for silence."""

    def run(self, until_h, every_h=1, takes_h=2):
        while self.hours < until_h:
            self.hours += every_h
            self.operator.move(self.hours)
            for each in self.vendors:
                open_orders = (each.all("/assignments", status=s) for s in ("accepted", "sent"))
                for order in [order for own in open_orders for order in own]:
                    self._attend_to(each, order, takes_h)

    def _attend_to(self, vendor, order, takes_h):
        answer = self.answer(vendor, order)
        if order["status"] == "sent":
            vendor.report(order, "rejected" if answer == "rejected" else "accepted")
            return
        opened_h = (datetime.fromisoformat(order["window"]["start"]) - START).total_seconds() / 3600
        if answer and self.hours >= opened_h + takes_h:
            image = {"collected_at": order["window"]["start"], **_footprint(vendor, order)}
            vendor.report(order, answer, **(image if answer == "completed" else {}))

    @property
    def orders(self):
        return [each for each in self.operator.all("/assignments") if not each["rides_on"]]

    @property
    def spent(self):
        return sum(Decimal(each["spent"]) for each in self.operator.all("/requests", parts="false"))


def _footprint(vendor, order):
    if not (swath_km := getattr(vendor, "swath_km", None)):
        return {}
    middle = shape(order["geometry"]).envelope.centroid
    return {"footprint": mapping(middle.buffer(1.007 * swath_km * KM / 2, cap_style="square"))}

"""Shapes that make much work, and a count of what the service does about them."""

import math
import random
import threading
from contextlib import contextmanager
from dataclasses import dataclass

import sqlalchemy as sa

from app.service.access.keys import authenticate
from tests.support.service import at, request_body


def box(west, south, side_deg):
    east, north = west + side_deg, south + side_deg
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}


def area(side_deg, west=0, **more):
    """A request that is cut into about 124 parts for each square degree."""
    return request_body(geometry=box(west, 0, side_deg), **{"tile_km": 10} | more)


def field(vertices, radius_deg=0.02, inner=1.0):
    """A round field. With `inner` below 1 it is a star, with every second vertex that far out."""
    ring = []
    for n in range(vertices - 1):
        angle, out = 2 * math.pi * n / (vertices - 1), radius_deg * (inner if n % 2 else 1)
        ring.append([round(4 + out * math.cos(angle), 9), round(20 + out * math.sin(angle), 9)])
    return {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}


def series(every_minutes=10, from_h=0, days=7, **more):
    window = {"start": at(from_h), "end": at(from_h, minutes=every_minutes)}
    repeat = {"every": f"PT{every_minutes}M", "until": at(from_h + 24 * days)}
    return request_body(window=window, repeat=repeat, **more)


def town(count, **more):
    """Requests for points within 7 km of each other."""
    chance = random.Random(0)
    places = [(4 + chance.uniform(0, 0.1), 52 + chance.uniform(0, 0.06)) for _ in range(count)]
    return [request_body(lon, lat, 2, **more) for lon, lat in places]


def caller_of(operator, api):
    return authenticate(operator.service, api.key)


@dataclass
class Work:
    statements: int = 0
    rows_written: int = 0
    """By INSERT, UPDATE and DELETE. COPY is not seen."""


@contextmanager
def counting():
    """Count what is asked of the database from this thread, so not by the background jobs."""
    work, thread = Work(), threading.get_ident()

    def count(connection, cursor, statement, parameters, context, many):
        if threading.get_ident() == thread:
            work.statements += len(parameters) if many else 1
            if not statement.startswith("SELECT"):
                work.rows_written += max(cursor.rowcount, 0)

    sa.event.listen(sa.Engine, "after_cursor_execute", count)
    try:
        yield work
    finally:
        sa.event.remove(sa.Engine, "after_cursor_execute", count)

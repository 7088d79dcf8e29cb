"""What a request must pass, beyond being well formed, before it is stored or given odds."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache, cached_property

from ...domain.allowances import Allowance
from ...domain.backlog import preferences_key_of
from ...domain.errors import Invalid
from ...domain.geo.geometry import MultiPolygon, Point, Polygon
from ...domain.records import Caller, Planner
from ...domain.requests import RequestBody
from ...domain.sky import DEFAULT_CLOUD_LIMIT_PERCENT
from ...domain.summaries import PhaseLoad
from ...domain.values import unknown_name
from ...planning.assembly.affordability import LeastPrices, Means
from ...planning.assembly.free_sensors import FreeSensor, FreeSensors
from ...planning.assembly.places import Places
from ...planning.assembly.tile_size import TileSizes
from ...store import assignments, money, open_orders, projects
from ...store.alerts import channels
from ..access.projects import read_caps
from ..context import Service
from ..fleet import quality
from .archive import free_sensors

_OF_A_BUFFER = ("geometry", "buffer_km", "buffer_of")
_MOST_WARNINGS = 20
_MOST_JUDGED = 1_000
"""The money and places of a file's requests are judged for so many unlike ones."""


class Admission:
    """Checks the requests of one call. It reads the fleet at most once, however many they are."""

    def __init__(self, service: Service, caller: Caller | None, owner: str | None = None) -> None:
        """Give the requests' `owner` if that may be another account than the caller's."""
        self._service, self._owner = service, owner
        self._allowance = Allowance() if caller is None else caller.allowance
        self._account = (caller and caller.account) or ""
        self._means = cache(self._read_means)
        self._judged: set[object] = set()
        self.warnings: list[str] = []

    @cached_property
    def _fleet(self) -> list[Planner]:
        return [*self._service.planners().values()]

    @cached_property
    def _service_areas(self) -> list[Polygon | MultiPolygon]:
        return [area for each in self._fleet if (area := each.body.service_area)]

    @cached_property
    def _planners(self) -> set[str]:
        return {name.casefold() for name in self._service.planner_names().values()}

    @cached_property
    def _sensors(self) -> set[str]:
        fleet = (each.body for each in self._fleet if not each.retired_at)
        return {sensor.key for body in fleet for asset in body.assets for sensor in asset.sensors}

    @cached_property
    def _tile_sizes(self) -> TileSizes:
        return TileSizes(self._fleet, quality.read(self._service).root)

    @cached_property
    def _free_sensors(self) -> FreeSensors:
        return free_sensors(self._service)

    @cached_property
    def _least_prices(self) -> LeastPrices:
        return LeastPrices(self._fleet, quality.read(self._service).root)

    @cached_property
    def _has_fees(self) -> bool:
        return any(each.body.charges for each in self._fleet)

    def _read_means(self, project: str | None) -> Means:
        now, daily_limit = self._service.now(), self._allowance.max_spend_per_day
        with self._service.database.read() as db:
            budget, caps = money.read(db).as_of(now), read_caps(db, now, self._account, project)
        return Means(now, self._service.config.schedule, budget, daily_limit, caps)

    @cached_property
    def _places(self) -> Places:
        now = self._service.now()

        def loads() -> list[PhaseLoad]:
            with self._service.database.read() as db:
                return assignments.loads(db, now)

        def held_until() -> dict[str, dict[datetime, int]]:
            with self._service.database.read() as db:
                return open_orders.not_begun(db, now)

        return Places(now, self._service.config.schedule, cache(loads), cache(held_until))

    @cached_property
    def _projects(self) -> set[str]:
        with self._service.database.read() as db:
            return {name for _, name in projects.limits(db, self._account)}

    @cached_property
    def _channels(self) -> Sequence[str]:
        with self._service.database.read() as db:
            return channels.open_to(db, self._owner or self._account)

    def without_lost_channels(self, body: RequestBody) -> RequestBody:
        """Return a request that is made from an earlier one, less the channels that have gone."""
        kept = [name for name in body.notify if name in self._channels]
        return body.model_copy(update={"notify": kept})

    def admit(self, body: RequestBody, before: RequestBody | None = None) -> RequestBody:
        """Return the request as it will be stored. `before` is the one that it replaces."""
        for field in ("allow_planners", "exclude_planners"):
            # A misspelt name would quietly let in the planner that was to be kept out.
            for index, name in enumerate(getattr(body, field)):
                if name.casefold() not in self._planners and name not in getattr(before, field, ()):
                    detail = unknown_name(name, self._planners, "planner")
                    raise Invalid(detail, f"#/{field}/{index}")
        for index, name in enumerate(body.notify):
            if name not in getattr(before, "notify", ()) and name not in self._channels:
                raise Invalid(unknown_name(name, self._channels, "channel"), f"#/notify/{index}")
        if before is None or any(getattr(before, n) != getattr(body, n) for n in _OF_A_BUFFER):
            body.check_buffer()
        body, warnings = self._allowance.admit(body, before), list[str]()
        if body.repeat or not isinstance(body.geometry, Point):
            body, warnings = self._tile_sizes.sized(body)
        warnings += [
            f"no provider has a sensor of the type '{name}' now"
            for name in body.sensors
            if name.casefold() not in self._sensors and self._sensors
        ]
        warnings += self._of_free_images(body) + self._of_one_occurrence(body)
        # Before an update it may have an order already, which needs no more money or places.
        if before is None and len(self.warnings) < _MOST_WARNINGS and self._is_unlike(body):
            warnings += self._of_money(body) + self._of_places(body)
        if body.project and self._projects and body.project not in self._projects:
            warnings.append(f"the project '{body.project}' is not set up, so it has no limits")
        for each in warnings:
            if each not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
                self.warnings.append(each)
        return body

    def _of_one_occurrence(self, body: RequestBody) -> list[str]:
        with suppress(Invalid):  # Its times are checked later.
            if body.repeat and body.ends_before_it_repeats(self._service.now()):
                return ["it ends before it repeats, so it is taken once; give repeat.until"]
        return []

    def _is_unlike(self, body: RequestBody) -> bool:
        """Return whether its money and places are to be judged, as no point like it was."""
        if len(self._judged) >= _MOST_JUDGED:
            return False
        key: object = len(self._judged)
        if isinstance(body.geometry, Point) and body.repeat is None:
            terms = body.window.start, body.window.end, body.urgent, body.max_spend, body.project
            served = (area.holds(body.geometry) for area in self._service_areas)
            key = (preferences_key_of(body), body.constraints.max_gsd_m, *terms, *served)
        is_new = key not in self._judged
        self._judged.add(key)
        return is_new

    def _of_money(self, body: RequestBody) -> list[str]:
        """Warn if no order for the request can be paid for, and no free image would do."""
        if not self._has_fees or body.ends_at <= self._service.now():
            return []
        prices = self._least_prices.of(body)
        if not prices or not prices[0].whole or self._free_sensors.suiting(body):
            return []
        return [*filter(None, [self._means(body.project).objection(body, prices)])]

    def _of_places(self, body: RequestBody) -> list[str]:
        """Warn if the planners that suit it have too few places, and no free image would do."""
        places = self._places
        if body.ends_at <= places.now or places.at_every_one(body, self._fleet):
            return []
        suiting = self._least_prices.suiting(body)
        objection = places.objection(body, suiting) if suiting else None
        return [objection] if objection and not self._free_sensors.suiting(body) else []

    def _of_free_images(self, body: RequestBody) -> list[str]:
        """Warn of free images that the user may not have meant, and of an archive out of reach."""
        warnings: list[str] = []
        unsaid = body.constraints.max_gsd_m is None and (body.sensors or body.archive)
        if unsaid and (suiting := self._free_sensors.suiting(body)):
            warnings.append(
                f"a free image from {' or '.join(map(_described, suiting))} will complete it; "
                "give max_gsd_m if you need a sharper one"
            )
            optical = any(each.sensor.needs_clear_sky for each in suiting)
            if optical and body.constraints.max_cloud_percent is None:
                warnings.append(
                    f"a free scene counts with up to {DEFAULT_CLOUD_LIMIT_PERCENT}% cloud; "
                    "give max_cloud_percent for another limit"
                )
        if body.archive and not self._free_sensors.in_archives(body):
            warnings.append("no connected catalogue has images that suit it, so archive finds none")
        elif body.archive and body.window.start and body.window.start >= self._service.now():
            warnings.append("its window does not start in the past, so archive finds nothing")
        return warnings


def _described(free: FreeSensor) -> str:
    resolution = f", {free.sensor.gsd_m:g} m" if free.sensor.gsd_m else ""
    return f"{free.planner.name} ({free.sensor.type}{resolution})"


def check_callback(service: Service, body: RequestBody) -> None:
    """Raise `Invalid` if the request's callback URL is one that the service will not call."""
    if (url := body.callback_url) and (objection := service.outbound.objections([url]).get(url)):
        raise Invalid(objection, "#/callback_url")

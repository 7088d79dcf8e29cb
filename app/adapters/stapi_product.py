"""What a STAPI provider's product takes, and our terms put into its words."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import shapely
from pydantic import BaseModel, Field, TypeAdapter
from shapely.affinity import translate

from ..domain.adapters import StapiAdapter
from ..domain.constraints import RADAR_LIMITS
from ..domain.geo.geometry import Area
from ..domain.geo.rfc7946 import standard_geojson
from ..domain.values import time_text
from ..formats.stapi.filters import filter_of
from .linked import CallFailed, Lenient, LinkedApi, Model

_GEOJSON = "https://geojson.org/schema/"
_AROUND_POINT_DEG = 0.0005
_AREA: TypeAdapter[Area] = TypeAdapter(Area)


class Schema(BaseModel):
    """The parts of a JSON Schema that say which properties an object takes."""

    properties: dict[str, Any] = {}
    required: list[str] = []
    others: Any = Field(True, alias="additionalProperties")


class _Named(BaseModel):
    id: str


class _Conformance(BaseModel):
    classes: Lenient[list[str]] = Field(None, alias="conformsTo")


@dataclass(frozen=True)
class Product:
    """What a provider's product can filter by, and the conformance classes that it declares."""

    queryables: Mapping[str, str]
    """The provider's name for each constraint. Those that it does not list are left out."""
    classes: list[str]

    @property
    def searches_later(self) -> bool:
        """Whether it can take a search now and answer it later."""
        return any("opportunities" in each and "async" in each for each in self.classes)

    def asking(
        self,
        start: datetime,
        end: datetime,
        geometry: dict[str, Any],
        constraints: Mapping[str, float | str | None],
    ) -> dict[str, Any]:
        """Return the members that an order and an opportunity search share."""
        body: dict[str, Any] = {"datetime": f"{time_text(start)}/{time_text(end)}"}
        body["geometry"] = self.fitted(geometry)
        if written := filter_of(constraints, self.queryables):
            body["filter"] = written
        return body

    def fitted(self, geometry: dict[str, Any]) -> dict[str, Any]:
        """Return the place as a type that the product takes: itself, its outline, or its middle.

        An outline across 180 degrees is cut there even so, since it would else be misread.
        """
        taken = {c[len(_GEOJSON) :].removesuffix(".json") for c in self.classes if _GEOJSON in c}
        if geometry["type"] in taken or not taken & {"Point", "Polygon"}:
            return standard_geojson(geometry)
        outline: shapely.Geometry
        if geometry["type"] == "Point":
            point = shapely.Point(geometry["coordinates"][:2])
            square = point.buffer(_AROUND_POINT_DEG, cap_style="square")
            outline = square.intersection(shapely.box(-180, -90, 180, 90))
        else:
            first, *rest = _AREA.validate_python(geometry).shapes
            near = [_beside(shape, first) for shape in rest]
            outline = shapely.GeometryCollection([first, *near]).convex_hull
        if "Polygon" not in taken:
            middle = shapely.centroid(outline)
            return {"type": "Point", "coordinates": [_lon_deg(middle.x), middle.y]}
        turns = round(shapely.centroid(outline).x / 360)
        ring = shapely.get_coordinates(translate(outline, -360 * turns)).tolist()
        return standard_geojson({"type": "Polygon", "coordinates": [ring]})


def _beside(shape: shapely.Polygon, other: shapely.Polygon) -> shapely.Polygon:
    """Move a shape by multiples of 360 degrees, to the same side of 180 degrees as the other."""
    turns = round((other.centroid.x - shape.centroid.x) / 360)
    return translate(shape, 360 * turns)


def _lon_deg(x: float) -> float:
    return x if abs(x) <= 180 else (x + 180) % 360 - 180


async def describe(api: LinkedApi, adapter: StapiAdapter) -> Product:
    """Read what a product takes, or raise `CallFailed`: an order must not lose its constraints."""
    listed = (await about(api, adapter, "queryables", Schema)).properties
    classes = (await about(api, adapter, "conformance", _Conformance)).classes
    return Product(
        {ours: name for ours, name in adapter.queryables if name in listed}, classes or []
    )


async def check_product(
    api: LinkedApi, adapter: StapiAdapter, also_given: Iterable[str] = (), radar: bool = False
) -> list[str]:
    """Return warnings about a product, or raise `CallFailed` for what would stop every order.

    `also_given` are the order parameters that orders carry besides the adapter's own. Only a
    `radar` is expected to take limits on the viewing geometry.
    """
    await api.get(_Named, api.at("products", adapter.product_id))
    product = await describe(api, adapter)
    taken = await about(api, adapter, "order-parameters", Schema)
    given = {*adapter.order_parameters, *also_given, *filter(None, [adapter.reference_parameter])}
    warnings = []
    if missing := set(taken.required) - given:
        lacking = api.quotable(f"order_parameters lacks {', '.join(sorted(missing))}")
        if not (adapter.search if adapter.by_pass is None else adapter.by_pass):
            raise CallFailed(lacking)
        warnings.append(f"{lacking}, so orders fail unless its opportunities' links supply that")
    if taken.others is False and (unknown := given - taken.properties.keys()):
        raise CallFailed(api.quotable(f"it takes no order parameter {', '.join(sorted(unknown))}"))
    if (
        (adapter.search or adapter.by_pass)
        and product.classes
        and not any("opportunities" in c for c in product.classes)
    ):
        raise CallFailed("its product has no opportunity search")
    return warnings + [
        f"it has no queryable {name}, so its orders do not carry {ours}"
        for ours, name in adapter.queryables
        if ours not in product.queryables and (radar or ours not in RADAR_LIMITS)
    ]


async def about(api: LinkedApi, adapter: StapiAdapter, route: str, model: type[Model]) -> Model:
    """Fetch a document about the product. It is empty where the provider has no such route."""
    try:
        return await api.get(model, api.at("products", adapter.product_id, route))
    except CallFailed as failure:
        if failure.reply.status in (404, 405, 501):
            return model()
        raise


def interval(text: str) -> tuple[datetime, datetime]:
    """Read `start/end`, or one instant. Raises `ValueError` unless each has an offset."""
    first, _, last = text.upper().partition("/")
    start, end = datetime.fromisoformat(first), datetime.fromisoformat(last or first)
    if start.tzinfo is None or end.tzinfo is None or end < start:
        raise ValueError("must be an interval of two times with offsets")
    return start, end

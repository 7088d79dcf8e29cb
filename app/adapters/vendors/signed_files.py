"""A delivery that a vendor describes as STAC Items, whose links are signed and soon expire."""

from collections.abc import Sequence
from typing import Any

from pydantic import AliasChoices, AliasPath, BaseModel, Field, OnErrorOmit, TypeAdapter

from ...domain import limits
from ...domain.geo.geometry import Area
from ...domain.reports import Report, Result
from ...domain.statuses import ReportStatus
from ...domain.values import Instant, Percent
from ..linked import Lenient, LinkedApi
from ..stac_assets import Asset

_EXPIRES = "The link is signed, and expires. GET /v1/assignments/{id}/links gives a fresh one."
_AREA: TypeAdapter[Lenient[Area]] = TypeAdapter(Lenient[Area])


class Item(BaseModel):
    id: Lenient[str] = None
    geometry: Lenient[dict[str, Any]] = None
    taken_at: Lenient[Instant] = Field(
        None,
        validation_alias=AliasChoices(
            AliasPath("properties", "start_datetime"), AliasPath("properties", "datetime")
        ),
    )
    cloud_percent: Lenient[Percent] = Field(
        None, validation_alias=AliasPath("properties", "eo:cloud_cover")
    )
    assets: Lenient[dict[str, OnErrorOmit[Asset]]] = None

    @property
    def footprint(self) -> Area | None:
        shown = self.geometry or {}
        return _AREA.validate_python({name: shown.get(name) for name in ("type", "coordinates")})


def signed_result(api: LinkedApi, item: Item, name: str, asset: Asset) -> list[Result]:
    """Return one of an Item's files as a result, if its link is safe to hand on."""

    def label(text: str | None) -> str | None:
        return api.quotable(text or "", limits.LABEL_CHARACTERS - 3).strip() or None

    described = {
        "name": label(name),
        "title": label(asset.title),
        "roles": list(filter(None, map(label, asset.roles or ())))[: limits.TAGS] or None,
        "scene_id": label(item.id),
        "access": _EXPIRES,
    }
    return [each.model_copy(update=described) for each in api.results(api.url, [asset])]


def completion(api: LinkedApi, items: Sequence[Item], more: Sequence[Result]) -> Report:
    """Return the report that some Items of one image amount to, with `more` results after them."""
    files = [
        result
        for item in items
        for name, asset in (item.assets or {}).items()
        for result in signed_result(api, item, name, asset)
    ]
    footprints = [each for item in items if (each := item.footprint)]
    clouds = (item.cloud_percent for item in items if item.cloud_percent is not None)
    return Report(
        status=ReportStatus.COMPLETED,
        collected_at=min(filter(None, (item.taken_at for item in items)), default=None),
        cloud_percent=min(clouds, default=None),
        footprint=max(footprints, key=lambda each: each.region.area, default=None),
        results=[*files, *more][: limits.RESULTS],
    )

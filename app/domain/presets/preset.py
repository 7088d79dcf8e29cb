"""A preset, and how the fields that an operator gives override it."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from ..errors import Invalid
from ..money.tariffs import TariffBody
from ..planners import PlannerBody
from ..values import Body, Label, Money, merge_patch, parse


class _ModePrice(Body):
    fee: Money | None = None
    tariff: TariffBody | None = None


class _Modes(Body):
    modes: dict[Label, _ModePrice] = Field(min_length=1)


class Preset(BaseModel):
    """A ready description of a planner."""

    model_config = ConfigDict(frozen=True)

    name: str
    title: str
    description: str = Field(description="What it gives, how soon, and how its links are opened.")
    planner: dict[str, Any] = Field(description="The body of `POST /v1/planners` that it gives.")

    def overridden(self, fields: dict[str, Any]) -> PlannerBody:
        """Return the planner with these fields merged in as a JSON merge patch, or raise `Invalid`.

        An adapter of another kind replaces the preset's. Assets are merged by name. `modes` keeps
        only the sensors of some modes, and gives each its own fee or tariff.
        """
        if "modes" in fields:
            rest = {name: value for name, value in fields.items() if name != "modes"}
            return self._with_modes(fields["modes"]).overridden(rest)
        document, adapter, assets = dict(self.planner), fields.get("adapter"), fields.get("assets")
        if isinstance(adapter, dict) and adapter.get("kind") not in (None, self._adapter_kind):
            del document["adapter"]
        if assets and isinstance(assets, list) and all(isinstance(each, dict) for each in assets):
            fields = fields | {"assets": self._assets(assets)}
        return parse(PlannerBody, merge_patch(document, fields))

    def _with_modes(self, modes: Any) -> "Preset":
        parse(_Modes, {"modes": modes})
        assets = self.planner["assets"]
        known = list({s["mode"]: s for a in assets for s in a["sensors"] if "mode" in s})
        for name, price in modes.items():
            if name not in known:
                detail = f"must name some of its modes: {', '.join(known) or 'it has none'}"
                raise Invalid(detail, "#/modes")
            if None not in (price.get("fee"), price.get("tariff")):
                raise Invalid("cannot be given beside a tariff", f"#/modes/{name}/fee")
        priced = [
            a | {"sensors": [s | modes[s["mode"]] for s in a["sensors"] if s["mode"] in modes]}
            for a in assets
        ]
        return self.model_copy(update={"planner": self.planner | {"assets": priced}})

    @property
    def _adapter_kind(self) -> object:
        return self.planner["adapter"]["kind"]

    def _assets(self, given: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Return the given assets, with what they leave out taken from the preset's of that name.

        The preset's other assets stay, unless a given one states its `kind`. They come last, so
        that a fault's pointer counts the assets as they were given.
        """
        own = {asset["name"]: asset for asset in self.planner["assets"]}
        assets = []
        for index, asset in enumerate(given):
            name, is_whole = asset.get("name"), {"kind", "sensors"} <= asset.keys()
            if is_whole:
                assets.append(asset)
            elif isinstance(name, str) and name in own:
                assets.append(own[name] | asset)
            else:
                detail = f"must be one of {', '.join(own)}, unless its kind and sensors are given"
                raise Invalid(detail, f"#/assets/{index}/name")
        if any("kind" in asset for asset in given):
            return assets
        named = {asset["name"] for asset in assets}
        return assets + [asset for name, asset in own.items() if name not in named]

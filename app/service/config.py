"""What an operator may set. Each field is the variable SKYMUSTER_ followed by its name."""

import re
from datetime import timedelta
from decimal import Decimal
from importlib.util import find_spec
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, BeforeValidator, Field, IPvAnyNetwork, SecretStr, field_validator

from ..adapters.smtp import MailServer
from ..domain.phases import Schedule
from ..domain.presets.free import EARTH_SEARCH, PLANETARY_COMPUTER
from ..domain.values import Instant, Money, Url
from ..planning.assembly.settings import DEFAULTS, Settings
from ..planning.plan import POLICIES, Options

_MINUTE, _HOUR = timedelta(minutes=1), timedelta(hours=1)

_OWN_PATHS = ("v1", "stapi", "console", "orders", "docs")
"""A prefix that began like one of these could not be told from the service's own paths."""

Seconds = Annotated[float, Field(gt=0, le=86_400)]


def _listed(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _unless_off(value: object) -> object:
    """Read `off` as None, by which an operator declines what `--open-data` would set."""
    return None if value == "off" else value


def _path_of(url: str | None) -> str:
    return urlsplit(url or "").path.rstrip("/")


class Config(BaseModel):
    database_url: SecretStr
    operator_key: SecretStr | None = None
    iteration_minutes: Annotated[float, Field(ge=0.01, le=1440)] = DEFAULTS.schedule.step / _MINUTE
    margin_s: Annotated[float, Field(ge=0, le=86_400)] = DEFAULTS.schedule.margin.total_seconds()
    budget: Money = Decimal(0)
    policy: str = DEFAULTS.options.policy
    callback_networks: Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(_listed)] = ()
    test_clock: Instant | None = None
    horizon_h: Annotated[float, Field(ge=1, le=336)] = DEFAULTS.horizon / _HOUR
    half_life_h: Annotated[float, Field(ge=1, le=1e6)] = DEFAULTS.half_life / _HOUR
    max_planners: Annotated[int, Field(ge=1, le=6)] = DEFAULTS.options.max_planners
    solver_time_limit_s: Seconds = DEFAULTS.options.time_limit_s
    solver_whole_program: bool = False
    planning_memory_gb: Annotated[float, Field(ge=0.5, le=1e4)] = DEFAULTS.memory_gb
    later_opportunities: Annotated[int, Field(ge=1)] = int(DEFAULTS.later_opportunities)
    lease_s: Annotated[float, Field(ge=1, le=3600)] = 30
    delivery_timeout_s: Seconds = 15
    finder_timeout_s: Seconds = 20
    calls_per_minute: Annotated[int, Field(ge=1)] = 120_000
    large_calls: Annotated[int, Field(ge=1, le=100)] = 3
    max_open_requests: Annotated[int, Field(ge=1)] = 1_000_000
    forecast_url: Annotated[Url | None, BeforeValidator(_unless_off)] = None
    forecast_key: SecretStr | None = None
    forecast_calls_per_day: Annotated[int, Field(ge=100)] = 10_000
    history_calls_per_minute: Annotated[float, Field(ge=1, le=1e6)] = 60
    elements_url: Url | None = None
    earth_search_url: Url = EARTH_SEARCH
    planetary_computer_url: Url = PLANETARY_COMPUTER
    poll_s: Annotated[float, Field(ge=1, le=86_400)] = 300
    tile_url: Url | None = None
    tile_credit: str | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    dask_address: str | None = None
    public_url: Url | None = None
    smtp_url: SecretStr | None = None
    proxy_url: SecretStr | None = None
    no_proxy: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    encryption_key: Annotated[SecretStr, Field(min_length=32)] | None = None
    old_encryption_key: Annotated[SecretStr, Field(min_length=32)] | None = None

    @field_validator("policy")
    @classmethod
    def _is_a_policy(cls, policy: str) -> str:
        if policy not in POLICIES:
            raise ValueError(f"must be one of: {', '.join(POLICIES)}")
        return policy

    @field_validator("operator_key")
    @classmethod
    def _fits_in_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None and not all("!" <= letter <= "~" for letter in key.get_secret_value()):
            raise ValueError("must be printable ASCII without spaces")
        return key

    @field_validator("public_url")
    @classmethod
    def _can_be_built_on(cls, url: str | None) -> str | None:
        if url is not None and re.search("[?#]", url):
            raise ValueError("must have no query or fragment, since paths are added to it")
        if (prefix := _path_of(url)) and not re.fullmatch(r"(/[\w~-][\w.~-]*)+", prefix, re.ASCII):
            raise ValueError("must have only letters, digits and . _ ~ - in its path")
        if prefix and prefix.split("/")[1] in _OWN_PATHS:
            raise ValueError(f"must have a path that begins with none of: {', '.join(_OWN_PATHS)}")
        return url

    @field_validator("proxy_url")
    @classmethod
    def _names_a_proxy(cls, url: SecretStr | None) -> SecretStr | None:
        form = r"https?://([^/@\s]+@)?[^/@\s]+/?"
        if url is not None and not re.fullmatch(form, url.get_secret_value()):
            raise ValueError("must be an HTTP proxy's address, such as http://user:word@proxy:3128")
        return url

    @field_validator("smtp_url")
    @classmethod
    def _names_a_mail_server(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            MailServer.at(url.get_secret_value())
        return url

    @field_validator("dask_address")
    @classmethod
    def _has_dask(cls, address: str | None) -> str | None:
        if address is not None and not re.fullmatch(r"(\w+://)?\S+:\d{1,5}", address):
            raise ValueError("must be a scheduler's address, such as tcp://scheduler:8786")
        if address is not None and find_spec("distributed") is None:
            raise ValueError("needs the dask extra: install skymuster[dask]")
        return address

    @property
    def path_prefix(self) -> str:
        """The path under which others reach the service, with no slash at its end."""
        return _path_of(self.public_url)

    @property
    def schedule(self) -> Schedule:
        return Schedule(timedelta(minutes=self.iteration_minutes), timedelta(seconds=self.margin_s))

    @property
    def planning(self) -> Settings:
        """The settings on which a plan depends."""
        options = Options(
            self.policy, self.max_planners, self.solver_time_limit_s, self.solver_whole_program
        )
        spans = self.horizon_h * _HOUR, self.half_life_h * _HOUR
        sizes = self.planning_memory_gb, self.later_opportunities
        return Settings(self.schedule, *spans, options, *sizes)

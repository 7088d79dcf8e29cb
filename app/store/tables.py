"""The schema. A change here needs a new migration; a test holds the two against each other."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    false,
    text,
)

from ..domain.alerts.events import EventStatus
from ..domain.alerts.notices import News
from ..domain.assignments import Entry
from ..domain.money.tariffs import PayOn
from ..domain.records import MessageStatus, Role
from ..domain.statuses import ApprovalStatus, AssignmentStatus, Kind, PastOutcome, RequestStatus
from .columns.encryption import Secret, SecretMembers
from .columns.values import Choice, Drafts, Millionths, TiedCredits, Utc

metadata = MetaData(
    naming_convention={
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "pk": "pk_%(table_name)s",
    }
)
Json = JSON(none_as_null=True)


def _seq() -> Column[int]:
    """Return the column for the order of arrival, by which lists are paged."""
    return Column("seq", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)


def _id() -> Column[str]:
    return Column("id", Text, nullable=False, unique=True)


def _singleton() -> Column[int]:
    return Column("id", Integer, primary_key=True, autoincrement=False)


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


def _nullable(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names]


def _link(name: str, target: str, nullable: bool = False) -> Column[str]:
    return Column(name, Text, ForeignKey(target), nullable=nullable)


def _where_stated(name: str) -> Index:
    stated = text(f"{name} IS NOT NULL")
    return Index(None, name, sqlite_where=stated, postgresql_where=stated)


def _signing() -> list[Column[Any]]:
    old = [*_nullable(Secret(), "old_secret"), *_nullable(Utc, "old_secret_until")]
    return [*_required(Secret(), "secret"), *old]


clock = Table("clock", metadata, _singleton(), *_required(Utc, "now"))

lease = Table(
    "lease",
    metadata,
    _singleton(),
    *_required(BigInteger, "token"),
    *_required(Utc, "held_until", "done_slot"),
)

budget = Table(
    "budget",
    metadata,
    _singleton(),
    *_required(Millionths, "per_iteration", "wallet"),
    *_nullable(Millionths, "max_wallet"),
    *_required(Text, "currency"),
    *_required(Boolean, "paused"),
    *_required(Utc, "accrued_at"),
    Column("held", Millionths, nullable=False, server_default="0"),
    *_nullable(TiedCredits, "credits"),
    Column("reserve", Millionths, nullable=False, server_default="0"),
    *_nullable(Millionths, "approve_above"),
)

documents = Table(
    "documents",
    metadata,
    Column("name", Text, primary_key=True),
    *_required(SecretMembers(("secret", "token")), "content"),
)

accounts = Table(
    "accounts",
    metadata,
    Column("name", Text, primary_key=True),
    *_signing(),
    *_required(Utc, "created_at"),
    *_nullable(Double, "max_priority"),
    *_nullable(Millionths, "max_spend_per_day"),
    *_nullable(Boolean, "may_be_urgent"),
    *_nullable(Millionths, "max_spend_per_month"),
    # Its open requests when they were last counted, and all that it has made since.
    *_nullable(BigInteger, "open_at_most"),
    *_nullable(Utc, "erased_at"),
)

projects = Table(
    "projects",
    metadata,
    Column("account", Text, ForeignKey("accounts.name"), primary_key=True),
    Column("name", Text, primary_key=True),
    *_nullable(Millionths, "max_spend_per_month", "max_spend"),
)

planners = Table(
    "planners",
    metadata,
    _seq(),
    _id(),
    Column("name", Text, nullable=False, unique=True),
    *_required(SecretMembers(("adapter", "finder_url")), "document"),
    *_required(Json, "beliefs"),
    *_required(Integer, "revision"),
    *_signing(),
    *_required(Utc, "created_at", "resumed_at"),
    *_nullable(Utc, "silenced_at", "retired_at"),
    *_nullable(Json, "history"),
)

past_orders = Table(
    "past_orders",
    metadata,
    Column("planner_id", Text, ForeignKey("planners.id"), primary_key=True),
    Column("key", Text, primary_key=True),
    *_nullable(Text, "order_id"),
    *_required(Utc, "ordered_at"),
    *_required(Choice(PastOutcome), "outcome"),
)

keys = Table(
    "keys",
    metadata,
    _seq(),
    _id(),
    Column("digest", Text, nullable=False, unique=True),
    *_required(Choice(Role), "role"),
    _link("account", "accounts.name", nullable=True),
    _link("planner_id", "planners.id", nullable=True),
    *_required(Boolean, "from_setting"),
    *_required(Utc, "created_at"),
    *_nullable(Utc, "revoked_at"),
)

requests = Table(
    "requests",
    metadata,
    _seq(),
    _id(),
    _link("account", "accounts.name"),
    *_required(Choice(RequestStatus), "status"),
    *_required(Json, "body"),
    *_required(Integer, "revision"),
    *_required(Millionths, "spent"),
    *_nullable(Double, "value", "first_probability"),
    *_nullable(Integer, "odds_revision"),
    *_nullable(Text, "resubmission_of"),
    *_required(Utc, "expires_at", "created_at", "updated_at"),
    # The rest repeats the body, for filters and so that an iteration need not parse it.
    *_nullable(Text, "reference_digest"),
    *_required(Double, "known_s", "lon_deg", "lat_deg", "altitude_m", "start_s", "end_s"),
    *_required(Double, "duration_s", "priority"),
    *_required(Boolean, "urgent"),
    *_nullable(Double, "half_life_s", "max_off_nadir_deg", "min_sun_elevation_deg"),
    *_nullable(Double, "max_gsd_m", "max_cloud_percent"),
    *_nullable(Json, "other_limits"),
    Column("taste", Text, key="preferences_key", nullable=False),
    *_nullable(Double, "side_km", "radius_km", "aspect", "max_parallel", "max_spend", "sharing"),
    *_nullable(Text, "instructions_digest", "project"),
    *_nullable(Double, "area_km2"),
    # These columns are for areas and series, and their parts.
    *_nullable(Choice(Kind), "kind"),
    _link("parent_id", "requests.id", nullable=True),
    *_nullable(Integer, "occurrence"),
    *_nullable(Double, "share", "weight", "completed_share"),
    *_nullable(Json, "progress"),
    *_nullable(Utc, "next_at"),
    Column("cost_moved", Millionths, nullable=False, server_default="0"),
    *_nullable(Integer, "most_open"),
    *_nullable(Utc, "erased_at"),
    _where_stated("erased_at"),
    Index(None, "updated_at"),
    Index(None, "parent_id", "occurrence", unique=True),
    Index(None, "next_at"),
    Index(None, "account", "status", "lat_deg"),
    Index(None, "status", "expires_at"),
    Index(None, "status", "seq"),
    Index(None, "urgent", "status", "revision", "seq"),
    Index(None, "account", "seq"),
    Index(None, "account", "status", "seq"),
    Index(None, "reference_digest"),
    Index(None, "account", "project"),
    Index(None, "created_at"),
)

# A digest is not unique, so that nobody waits for another who is storing the same outline.
outlines = Table(
    "outlines",
    metadata,
    _seq(),
    Column("digest", Text, nullable=False, index=True),
    *_required(Json, "geometry"),
)

request_tags = Table(
    "request_tags",
    metadata,
    Column("request_id", Text, ForeignKey("requests.id"), primary_key=True),
    Column("tag", Text, primary_key=True, index=True),
)

request_statuses = Table(
    "request_statuses",
    metadata,
    _seq(),
    _link("request_id", "requests.id"),
    *_required(Choice(RequestStatus), "status"),
    *_required(Text, "event"),
    *_nullable(Text, "detail"),
    *_required(Utc, "timestamp"),
    Index(None, "request_id", "seq"),
)

iterations = Table(
    "iterations",
    metadata,
    _seq(),
    _id(),
    Column("slot", Utc, unique=True),
    *_required(Text, "status"),
    *_required(Utc, "started_at"),
    *_required(Json, "record"),
)

assignments = Table(
    "assignments",
    metadata,
    _seq(),
    _id(),
    _link("request_id", "requests.id"),
    _link("planner_id", "planners.id"),
    *_required(Choice(AssignmentStatus), "status"),
    *_required(Text, "iteration_id", "asset", "sensor"),
    *_required(Utc, "phase_start", "phase_end", "cutoff", "report_by"),
    *_required(Utc, "window_start", "window_end", "best_at", "created_at", "updated_at"),
    *_required(Json, "terms", "features", "results"),
    *_required(Integer, "features_version"),
    *_required(Millionths, "fee"),
    *_required(Double, "quality", "probability"),
    *_required(Boolean, "needs_clear_sky", "refundable", "accepted", "withdrawn"),
    Column("counts", Boolean, key="meets_request", nullable=False),
    *_required(Boolean, "never_arrived", "clouded"),
    *_nullable(Boolean, "accept_label", "complete_label"),
    *_nullable(Choice(Entry), "last_entry"),
    *_nullable(Text, "message_id", "reason"),
    *_nullable(Utc, "reported_at", "collected_at"),
    *_nullable(Double, "cloud_percent"),
    *_nullable(Json, "footprint", "scene", "inputs"),
    *_nullable(Text, "rides_on", "adapter_kind"),
    Column("superseded", Boolean, nullable=False, server_default=false()),
    Column("from_archive", Boolean, nullable=False, server_default=false()),
    *_nullable(Double, "usual_cloud", "expected_cloud"),
    *_nullable(Json, "completions"),
    *_nullable(Text, "mismatch", "order_id"),
    *_nullable(Utc, "delivered_at"),
    *_nullable(Millionths, "charged"),
    Column("corrected", Millionths, nullable=False, server_default="0"),
    Index(None, "created_at"),
    Index(None, "reported_at"),
    Index(None, "delivered_at"),
    *_nullable(Double, "area_km2"),
    *_nullable(Text, "mode", "tier"),
    Column("pay_on", Choice(PayOn), nullable=False, server_default="order"),
    *_nullable(Json, "cancellation"),
    *_nullable(Utc, "withdrawn_at"),
    Column("entry_count", Integer, nullable=False, server_default="0"),
    *_nullable(TiedCredits, "paid_from"),
    Column("cost_moved", Millionths, nullable=False, server_default="0"),
    *_nullable(Utc, "planned_at"),
    Column("erased", Boolean, nullable=False, server_default=false()),
    # These follow from its results; see `linked/images.py`.
    *_nullable(Text, "image_key"),
    *_nullable(Double, "west_deg", "south_deg", "east_deg", "north_deg"),
    _where_stated("image_key"),
    Index(None, "updated_at"),
    Index(None, "rides_on"),
    Index(None, "request_id"),
    Index(None, "message_id"),
    Index(None, "status", "report_by"),
    Index(None, "phase_end"),
    Index(None, "planner_id", "seq"),
    Index(None, "planner_id", "reported_at"),
)

# Each change to an assignment's `cost_moved`, in all and without money that is only held.
cost_moves = Table(
    "cost_moves",
    metadata,
    _seq(),
    _link("request_id", "requests.id"),
    *_required(Text, "planner_id"),
    *_required(Millionths, "spent", "paid"),
    *_required(Utc, "timestamp"),
    Index(None, "timestamp"),
    Index(None, "request_id"),
)

ledger = Table(
    "ledger",
    metadata,
    _seq(),
    *_required(Choice(Entry), "kind"),
    *_required(Millionths, "amount", "wallet"),
    _link("assignment_id", "assignments.id", nullable=True),
    *_nullable(Text, "request_id", "planner_id", "account"),
    *_required(Utc, "timestamp"),
    # The lines that follow from an assignment's status are numbered, so none is written twice.
    *_nullable(Integer, "number"),
    UniqueConstraint("assignment_id", "number"),
    *_nullable(Text, "note"),
    Index(None, "timestamp"),
    Index(None, "account", "timestamp"),
    Index(None, "request_id"),
)

approvals = Table(
    "approvals",
    metadata,
    _seq(),
    _id(),
    *_required(Choice(ApprovalStatus), "status"),
    _link("planner_id", "planners.id"),
    *_required(Text, "iteration_id"),
    *_required(Drafts, "drafts"),
    *_required(Json, "revisions"),
    *_required(Utc, "created_at", "expires_at"),
    *_nullable(Utc, "decided_at"),
    *_nullable(Text, "decided_by", "reason"),
    Index(None, "status", "expires_at"),
)

# A watch is kept for each assignment whose planner sends no reports, so that we follow it up.
watches = Table(
    "watches",
    metadata,
    Column("assignment_id", Text, ForeignKey("assignments.id"), primary_key=True),
    _link("planner_id", "planners.id"),
    Column("due_at", Utc, index=True),
    *_nullable(Utc, "claimed_until"),
    *_required(Json, "state"),
)

problems = Table(
    "problems",
    metadata,
    Column("iteration_id", Text, primary_key=True),
    *_required(Utc, "created_at"),
    *_required(LargeBinary, "content"),
)

messages = Table(
    "messages",
    metadata,
    _seq(),
    _id(),
    *_required(Choice(MessageStatus), "status"),
    *_required(Text, "type", "body", "peer", "stream"),
    *_nullable(Text, "planner_id", "account", "url", "last_error"),
    *_required(Integer, "attempts", "refusals"),
    *_required(Utc, "created_at", "due_at", "expires_at"),
    *_nullable(Utc, "claimed_until", "finished_at"),
    *_nullable(Text, "channel"),
    Index(None, "status", "due_at"),
    Index(None, "status", "peer", "seq"),
    Index(None, "stream", "seq"),
)

channels = Table(
    "channels",
    metadata,
    Column("name", Text, primary_key=True),
    *_required(Secret(), "url"),
    *_required(Text, "service", "site"),
    *_nullable(Json, "accounts"),
    *_required(Json, "alerts", "told"),
    *_required(Utc, "created_at"),
    Column("url_version", Integer, nullable=False, server_default="1"),
)

notices = Table(
    "notices",
    metadata,
    _seq(),
    *_required(Text, "channel", "account", "text"),
    *_nullable(Text, "request_id"),
    *_required(Choice(News), "kind"),
    *_required(Double, "patience_s"),
    Index(None, "channel", "account", "patience_s"),
)

# A request that names a channel has its odds checked, until it is over or is said to be at risk.
risk_checks = Table(
    "risk_checks",
    metadata,
    Column("request_id", Text, primary_key=True),
    Column("due_at", Utc, nullable=False, index=True),
)

triggers = Table(
    "triggers",
    metadata,
    _seq(),
    _id(),
    Column("name", Text, nullable=False, unique=True),
    _link("account", "accounts.name"),
    *_required(SecretMembers(("feed",)), "document"),
    *_required(Json, "standing"),
    *_required(Integer, "revision"),
    *_required(Utc, "created_at", "due_at"),
)

trigger_events = Table(
    "trigger_events",
    metadata,
    _seq(),
    _link("trigger_id", "triggers.id"),
    *_required(Choice(EventStatus), "status"),
    *_required(Json, "keys", "warnings"),
    *_nullable(Json, "event"),
    *_nullable(Text, "request_id", "before_request_id"),
    *_required(Utc, "started_at", "seen_at"),
    Index(None, "trigger_id", "seen_at"),
)

send_rows = Table(
    "send_rows",
    metadata,
    _seq(),
    _link("planner_id", "planners.id"),
    *_required(Json, "features"),
    *_required(Integer, "features_version"),
    *_required(Boolean, "label"),
    *_required(Double, "sent_s"),
    Index(None, "planner_id", "seq"),
)

forecasts = Table(
    "forecasts",
    metadata,
    Column("cell", Integer, primary_key=True, autoincrement=False),
    *_required(Utc, "fetched_at"),
    *_required(Json, "times_s", "cloud_percent"),
    *_nullable(Json, "wind_kmh"),
)

# A key stands for a provider's product and what it was asked. Nothing is lost if a row is dropped.
provider_searches = Table(
    "provider_searches",
    metadata,
    Column("key", Text, primary_key=True),
    *_required(Utc, "changed_at"),
    *_required(Json, "content"),
)

# A source stands for a catalogue and the satellites whose scenes are counted in it.
past_scenes = Table(
    "past_scenes",
    metadata,
    Column("source", Text, primary_key=True),
    Column("cell", Integer, primary_key=True, autoincrement=False),
    *_required(Double, "lon_deg", "lat_deg"),
    *_nullable(Double, "read_until_s"),
    *_nullable(LargeBinary, "counts", "settled"),
    *_nullable(Json, "revisits"),
    *_required(Double, "asked_s"),
    # A cell that waits to be read has a turn, and the lowest goes first.
    *_nullable(Double, "turn"),
    *_required(Double, "claimed_until_s"),
    Index(None, "source", "turn"),
)

# Counts and sums of other tables, which their triggers keep; see `upkeep/tallies.py`.
tallies = Table(
    "tallies",
    metadata,
    *(Column(name, Text, primary_key=True) for name in ("subject", "owner", "status")),
    Column("is_part", Integer, primary_key=True, autoincrement=False),
    Column("slot", BigInteger, primary_key=True, autoincrement=False),
    *_required(BigInteger, "number", "amount"),
)

# The requests of an import that has been accepted, until they are stored.
import_batches = Table(
    "import_batches",
    metadata,
    _seq(),
    _id(),
    _link("account", "accounts.name"),
    *_required(Integer, "room"),
    *_required(LargeBinary, "content"),
)

unmatched_reports = Table(
    "unmatched_reports",
    metadata,
    _seq(),
    _link("planner_id", "planners.id"),
    *_required(Text, "assignment_id"),
    Column("digest", Text, nullable=False, unique=True),
    *_required(Json, "report"),
    *_required(Utc, "received_at"),
    Index(None, "planner_id", "seq"),
)

idempotency_keys = Table(
    "idempotency_keys",
    metadata,
    Column("digest", Text, primary_key=True),
    *_required(Text, "fingerprint"),
    *_nullable(Integer, "status"),
    *_nullable(LargeBinary, "answer"),
    Column("expires_at", Utc, nullable=False, index=True),
    *_nullable(Text, "account"),
)

# Erased requests of which something is kept for now, since an order for them is not yet over.
erasures = Table(
    "erasures",
    metadata,
    Column("request_id", Text, primary_key=True),
    *_required(Utc, "due_at"),
)

# Sessions of the console that were signed out, until they would have ended anyway.
ended_sessions = Table(
    "ended_sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    *_required(Utc, "expires_at"),
)

audit = Table(
    "audit",
    metadata,
    _seq(),
    *_required(Text, "actor", "action"),
    *_nullable(Text, "key_id", "subject"),
    *_required(Json, "detail"),
    *_required(Utc, "timestamp"),
)

"""Turning the outbox's messages into mail."""

import asyncio
from collections.abc import Awaitable, Callable
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime
from http import HTTPStatus

from ....adapters import smtp
from ....adapters.outbound import Reply
from ....domain.adapters import EmailAdapter
from ....domain.assignments import Assignment
from ....domain.records import Message
from ....domain.values import new_id
from ....store import assignments
from ....store.database import Connection
from ...context import Service
from ...fleet.needed_settings import missing_settings
from ...records import messages
from . import letters, links
from .letters import Letter
from .sheet import KML

Send = Callable[[float], Awaitable[Reply]]
"""A function that makes one attempt at a delivery, within so many seconds."""

_POLICY = SMTP.clone(cte_type="7bit")


def prepare(
    service: Service, db: Connection, adapter: EmailAdapter, message: Message
) -> Send | Reply:
    """Return the way to mail an order or its withdrawals, or the outcome if nothing is to go."""
    orders = [assignments.get(db, key) for key in messages.assignment_ids(message)]
    known = [order for order in orders if order and not order.never_arrived]
    may_have_arrived = message.attempts - 1 > message.refusals
    if not known:
        return Reply()
    if message.type == messages.SENT and known[0].withdrawn:
        # If an earlier attempt may have arrived, the withdrawal must not wait behind this.
        unsent = Reply(HTTPStatus.GONE, "it was withdrawn before it could be mailed")
        return Reply() if may_have_arrived else unsent
    if missing := missing_settings(service.config, adapter):
        return Reply(error=missing)
    # Only a withdrawal that was written for a former adapter can hold more than one order.
    written = [_letter(service, db, message.type, order, may_have_arrived) for order in known]

    async def send(timeout_s: float) -> Reply:
        sent = await asyncio.gather(*(_mail(service, adapter, e, timeout_s) for e in written))
        return next((reply for reply, _ in sent if not reply.ok), Reply())

    return send


def _letter(
    service: Service, db: Connection, kind: str, order: Assignment, is_repeat: bool
) -> Letter:
    sheet, link = links.sheet_of(db, order), links.link_to(service, db, order)
    if kind == messages.SENT:
        return letters.order(sheet, link, links.expires_at(order), is_repeat)
    return letters.withdrawal(sheet, link, is_repeat)


def send_test(service: Service, adapter: EmailAdapter) -> tuple[Reply, list[str]]:
    """Mail a note that orders nothing. Return the outcome, and the addresses that were refused."""
    if missing := missing_settings(service.config, adapter):
        return Reply(error=missing), []
    letter = letters.test(new_id("msg"))
    return asyncio.run(_mail(service, adapter, letter, service.config.delivery_timeout_s))


async def _mail(
    service: Service, adapter: EmailAdapter, letter: Letter, timeout_s: float
) -> tuple[Reply, list[str]]:
    assert service.config.smtp_url is not None
    server = smtp.MailServer.at(service.config.smtp_url.get_secret_value())
    mail = EmailMessage(_POLICY)
    mail["From"], mail["To"], mail["Subject"] = server.sender, adapter.to, letter.subject
    mail["Date"] = format_datetime(service.real_now())
    mail["Message-ID"] = f"<{letter.name}@{server.sender.domain}>"
    mail["Auto-Submitted"] = "auto-generated"
    if server.reply_to:
        mail["Reply-To"] = server.reply_to
    if letter.follows:
        mail["In-Reply-To"] = mail["References"] = f"<{letter.follows}@{server.sender.domain}>"
    mail.set_content("\n\n".join(letter.paragraphs), cte="quoted-printable")
    if sheet := letter.attached:
        mail.add_attachment(sheet.kml(), *KML.split("/"), filename=sheet.file_name)
    return await smtp.send(server, mail, adapter.recipients, timeout_s)

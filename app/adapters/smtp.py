"""Handing mail to the operator's SMTP server."""

import asyncio
import logging
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from email.headerregistry import Address
from email.message import EmailMessage
from email.utils import parseaddr
from functools import cache
from urllib.parse import unquote, urlsplit

import aiosmtplib

from ..domain.values import is_mail_address, unknown_name
from .addresses import written_address
from .outbound import Reply

log = logging.getLogger(__name__)

_EXAMPLE = "smtp://user:password@mail.example.org:587?from=orders@example.org"
_OPTIONS = ("from", "reply_to", "tls")
_QUIT_S = 1


@dataclass(frozen=True)
class MailServer:
    """An SMTP server, how to sign in to it, and whom its mail is from."""

    host: str
    port: int
    user: str | None
    password: str = field(repr=False)
    tls_from_start: bool
    start_tls: bool | None
    """Whether STARTTLS is required or left out. With None it is used if it is offered."""
    sender: Address
    reply_to: Address | None

    @classmethod
    def at(cls, url: str) -> "MailServer":
        """Read a server's URL, or raise a `ValueError` that quotes none of it."""
        try:
            parts = urlsplit(url)
            host, port = parts.hostname, parts.port
        except ValueError:
            host = None
        if not host or parts.scheme not in ("smtp", "smtps") or parts.path.strip("/") or "#" in url:
            raise ValueError(f"must be like {_EXAMPLE}, with / ? # in a password percent-encoded")
        # A plus is part of many addresses, so it is not read as a space.
        pairs = (each.partition("=") for each in parts.query.split("&") if each)
        options = {name: unquote(value) for name, _, value in pairs}
        for name in options.keys() - set(_OPTIONS):
            raise ValueError(unknown_name(name, _OPTIONS, "option"))
        user, tls_from_start = unquote(parts.username or "") or None, parts.scheme == "smtps"
        if "tls" in options and (options["tls"] != "off" or tls_from_start):
            raise ValueError("may have only tls=off, and that only with smtp://")
        start_tls = True if user and not _is_this_machine(host) else None
        return cls(
            host=host,
            port=port or (465 if tls_from_start else 587 if user else 25),
            user=user,
            password=unquote(parts.password or ""),
            tls_from_start=tls_from_start,
            start_tls=False if tls_from_start or "tls" in options else start_tls,
            sender=_mailbox("from", options.get("from") or user or ""),
            reply_to=_mailbox("reply_to", options["reply_to"]) if "reply_to" in options else None,
        )


def _is_this_machine(host: str) -> bool:
    address = written_address(host)
    return address.is_loopback if address else host == "localhost"


def _mailbox(option: str, text: str) -> Address:
    name, address = parseaddr(text)
    if not (is_mail_address(address) and text.isprintable()):
        raise ValueError(f"needs an e-mail address as its `{option}`: ?{option}=orders@example.org")
    return Address(name, addr_spec=address)


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()


async def send(
    server: MailServer, mail: EmailMessage, recipients: list[str], timeout_s: float
) -> tuple[Reply, list[str]]:
    """Hand a mail over, and return the outcome with the recipients that the server refused.

    A failure is in the reply, and is never raised. A mail counts as delivered once the server has
    taken it for any of its recipients.
    """
    reply, refused, step = Reply(), [], "the connection"
    client = aiosmtplib.SMTP(
        hostname=server.host,
        port=server.port,
        local_hostname=server.sender.domain,
        use_tls=server.tls_from_start,
        start_tls=server.start_tls,
        tls_context=_tls(),
        timeout=None,
    )
    try:
        async with asyncio.timeout(timeout_s):
            await client.connect()
            if server.user:
                step = "the sign-in"
                await client.login(server.user, server.password)
            step = "the sender"
            await client.mail(server.sender.addr_spec)
            step = "the recipients"
            for recipient in recipients:
                try:
                    await client.rcpt(recipient)
                except aiosmtplib.SMTPRecipientRefused:
                    refused.append(recipient)
                    if len(refused) == len(recipients):
                        raise
            step, reply.sent = "the mail", True
            await client.data(mail.as_bytes())
        with suppress(aiosmtplib.SMTPException, OSError):
            await client.quit(timeout=_QUIT_S)
    except aiosmtplib.SMTPResponseException as error:
        # An answer that could not be read has no code, and proves nothing.
        reply.sent &= not 400 <= error.code < 600
        reply.error = f"the mail server refused {step} with {error.code}"
    except TimeoutError:
        reply.error = f"the mail server did not answer within {timeout_s:.3g} s, at {step}"
    except (aiosmtplib.SMTPException, OSError, ValueError) as error:
        reply.error = f"the mail server failed at {step}: {_cause(error)}"
    finally:
        client.close()
    if reply.ok and refused:
        log.warning("the mail server refused %d of a mail's recipients", len(refused))
    return reply, refused


def _cause(error: Exception) -> str:
    """Describe an error without the server's words, which may quote the mail and its link."""
    root = error.__cause__ or error
    if isinstance(root, ssl.SSLError):
        return f"TLS failed ({getattr(root, 'verify_message', None) or root.reason})"
    if type(error) is aiosmtplib.SMTPException:
        return error.message  # The library's own words, such as that STARTTLS is not offered.
    return getattr(root, "strerror", None) or type(root).__name__

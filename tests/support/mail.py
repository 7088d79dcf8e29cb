"""A real SMTP server on loopback, which keeps what it is given."""

import asyncio
import re
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.postgres import free_port
from tests.support.service import planner_body

PUBLIC_URL = "https://desk.example/sky/"


class MailServer:
    """It takes mail from the user `desk`, for any address but those of `nobody`.

    While it `stalls` it keeps each mail and never says so, as when a connection is lost.
    """

    def __init__(self, **options):
        self.mails, self.recipients, self.password, self.stalls = [], [], "p@ss/word", False
        self.port = free_port()
        self.url = f"smtp://desk:p%40ss%2Fword@127.0.0.1:{self.port}?from=Desk <a+b@desk.example>"
        self.settings = {"smtp_url": self.url, "public_url": PUBLIC_URL}
        options = {"authenticator": self._check, "auth_require_tls": False, **options}
        self._server = Controller(self, "127.0.0.1", self.port, server_hostname="mail", **options)
        self._server.start()

    def _check(self, server, session, envelope, mechanism, given):
        known = (given.login, given.password) == (b"desk", self.password.encode())
        return AuthResult(success=known, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if not session.authenticated or address.startswith("nobody@"):
            return "550 No"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.recipients.append(envelope.rcpt_tos)
        self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        if self.stalls:
            await asyncio.Event().wait()
        return "250 OK"

    def close(self):
        self._server.stop()


def mailed_planner(to="ops@air.example", **more):
    """A provider with no cycle, whose orders are mailed."""
    terms = {"cycle": None, "lead_s": 3600, "adapter": {"kind": "email", "to": to}}
    return planner_body("air", **terms | more)


def text_of(mail):
    return mail.get_body(["plain"]).get_content().replace("\r\n", "\n")


def path_in(mail):
    """The path of a mail's link, as a proxy at the public URL would pass it on."""
    return "/" + re.search(f"^{PUBLIC_URL}(\\S+)$", text_of(mail), re.MULTILINE)[1]

"""A mail server, on aiosmtpd."""

import asyncio
import email
import email.policy
import threading

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

SMTP = 12525


class MailServer:
    """With `tls` it insists on STARTTLS, and on `login`."""

    def __init__(self, host, tls=None, login=None):
        # Each is the recipients, and the message.
        self.mail = []
        # What it answers to the next texts, in place of taking them.
        self.refusals = []
        # While this is not set, it takes a text and does not say so.
        self.answers = threading.Event()
        self.answers.set()

        def authenticate(server, session, envelope, mechanism, data):
            return AuthResult(success=(data.login.decode(), data.password.decode()) == login, handled=False)

        guards = {"tls_context": tls, "require_starttls": True, "auth_required": True, "authenticator": authenticate}
        self._controller = Controller(self, hostname=host, port=SMTP, ready_timeout=30, **(guards if tls else {}))
        self._controller.start()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("nobody@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if self.refusals:
            return self.refusals.pop(0)
        self.mail.append((envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default)))
        while not self.answers.is_set():
            await asyncio.sleep(0.01)
        return "250 OK"

    def subjects(self):
        return [message["Subject"] for _, message in self.mail]

    def close(self):
        self.answers.set()
        self._controller.stop()

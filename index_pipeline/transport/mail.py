"""Sending files by mail. The server's certificate is checked before the password is sent."""

import hashlib
import smtplib
import ssl
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate
from functools import partial

from index_pipeline.home.settings import Mail
from index_pipeline.transport.errors import TransportError, connection_failure, explained, secret

_USUAL_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_ACCEPTED = (250, 251)


class Mailbox:
    def __init__(self, server: smtplib.SMTP, sender: str, recipients: Sequence[str]) -> None:
        self._server = server
        self._sender = sender
        self._recipients = recipients

    def _message(self, subject: str, text: str, files: Mapping[str, bytes]) -> bytes:
        message = EmailMessage(SMTP.clone(cte_type="7bit"))
        message["From"] = self._sender
        message["To"] = ", ".join(self._recipients)
        message["Subject"] = subject
        message["Date"] = formatdate(localtime=True)
        # If the server's answer is lost, the same mail goes again under the same id, and can be told for a copy.
        content = hashlib.sha256(repr([self._recipients, *files.items()]).encode()).hexdigest()[:32]
        message["Message-ID"] = f"<{content}@{self._sender.rpartition('@')[2]}>"
        message.set_content(text)
        for name, attached in files.items():
            subtype = "csv" if name.endswith(".csv") else "plain"
            message.add_attachment(attached, "text", subtype, filename=name, params={"charset": "utf-8"})
        return message.as_bytes()

    def send(self, subject: str, text: str, files: Mapping[str, bytes]) -> None:
        """Send one mail to all recipients, or to none. Otherwise a retry would reach some of them twice."""
        self._require(self._server.mail(self._sender), f"the sender {self._sender}")
        for recipient in self._recipients:
            self._require(self._server.rcpt(recipient), f"the recipient {recipient}")
        self._require(self._server.data(self._message(subject, text, files)), "the mail")

    @staticmethod
    def _require(answer: tuple[int, bytes], what: str) -> None:
        if answer[0] not in _ACCEPTED:
            text = answer[1].decode(errors="replace")
            raise TransportError(f"the mail server refused {what} ({answer[0]} {text}). Check [mail] and the address.")


def _explain(mail: Mail, error: Exception) -> TransportError:
    if isinstance(error, smtplib.SMTPAuthenticationError):
        return TransportError(f"{mail.host} refused the login. Check user and password_env under [mail].")
    if isinstance(error, ssl.SSLCertVerificationError):
        return TransportError(
            f"the certificate of {mail.host} is not trusted: {error.verify_message}. If your firm has issued it, name "
            "the issuer's certificate in the environment variable SSL_CERT_FILE."
        )
    if isinstance(error, smtplib.SMTPNotSupportedError):
        return TransportError(f"{mail.host} lacks a feature: {error} Check port, security and user under [mail].")
    # smtplib reports a time-out as a disconnection.
    return connection_failure(mail.host, error.__context__ if isinstance(error.__context__, TimeoutError) else error)


@contextmanager
def open_mailbox(mail: Mail, recipients: Sequence[str], timeout: float) -> Iterator[Mailbox]:
    """Log in to the mail server. Whatever fails while it is open raises TransportError."""
    password, port = secret(mail.password_env), mail.port or _USUAL_PORTS[mail.security]
    with explained(partial(_explain, mail), password):
        if mail.security == "tls":
            server: smtplib.SMTP = smtplib.SMTP_SSL(
                mail.host, port, timeout=timeout, context=ssl.create_default_context()
            )
        else:
            server = smtplib.SMTP(mail.host, port, timeout=timeout)
        with closing(server):
            if mail.security == "starttls":
                server.starttls(context=ssl.create_default_context())
            server.ehlo_or_helo_if_needed()
            if mail.user and password:
                server.login(mail.user, password)
            yield Mailbox(server, mail.sender, recipients)
            with suppress(OSError):
                server.quit()

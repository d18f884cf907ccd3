"""Sends files by mail, through the server of an Airflow SMTP connection."""

import hashlib
import json
import mimetypes
import smtplib
import ssl
from collections.abc import Mapping
from email.message import EmailMessage
from email.utils import formatdate

from index_core.errors import InputError
from index_core.remote import access as limits
from index_core.remote.access import Access

USUAL_CONNECTION = "smtp_default"


def send(access: Access, to: str, subject: str, body: str, attachments: Mapping[str, bytes]) -> None:
    settings = access.extras | json.loads(access.login.extra or "{}")
    if not (access.login.host and (sender := settings.get("from_email"))):
        raise InputError("The mail server's connection needs a host and `from_email`. Add them.")
    message = EmailMessage()
    message["From"], message["To"], message["Subject"] = sender, to, " ".join(subject.split())
    message["Date"] = formatdate(usegmt=True)
    # A mail that goes twice, after a crash, has one id, by which most mailboxes drop the second.
    message["Message-ID"] = f"<{hashlib.sha256(f'{to} {subject} {body}'.encode()).hexdigest()[:40]}@index-core.invalid>"
    message.set_content(body)
    for name, content in attachments.items():
        kind, _, subtype = (mimetypes.guess_type(name)[0] or "application/octet-stream").partition("/")
        message.add_attachment(content, kind, subtype, filename=name)
    try:
        with _server(access, settings) as server:
            server.send_message(message, to_addrs=[to])
    except ssl.SSLCertVerificationError as error:
        raise InputError(
            f"The certificate of {access.login.host} is not trusted: {error.verify_message.rstrip('.')}. If your own "
            "authority issued it, name that authority's certificate in SSL_CERT_FILE."
        ) from None
    except smtplib.SMTPAuthenticationError:
        raise InputError(f"{access.login.host} refused the login. Check the user and the password.") from None


def _server(access: Access, settings: Mapping[str, object]) -> smtplib.SMTP:
    """`disable_ssl` and `disable_tls` mean what they mean to Airflow. A connection never falls back to plain text."""
    login, checking = access.login, ssl.create_default_context()
    assert login.host
    if settings.get("disable_ssl"):
        server = smtplib.SMTP(login.host, login.port or 587, timeout=limits.TIMEOUT_SECONDS)
    else:
        server = smtplib.SMTP_SSL(login.host, login.port or 465, timeout=limits.TIMEOUT_SECONDS, context=checking)
    try:
        if settings.get("disable_ssl") and not settings.get("disable_tls"):
            server.starttls(context=checking)
        if login.login and login.password:
            server.login(login.login, login.password)
    except BaseException:
        server.close()
        raise
    return server

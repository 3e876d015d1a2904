"""The three ways in which a revision reaches a client: as files, as an e-mail, or as a signed webhook."""

import base64
import hashlib
import hmac
import json
import mimetypes
import posixpath
import smtplib
import ssl
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from email.message import EmailMessage
from email.utils import formatdate, make_msgid, parseaddr
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

import httpx2

from index_pipelines.errors import InputError
from index_pipelines.store.connection_settings import Delivery
from index_pipelines.store.home import Home
from index_pipelines.store.published import ANNOUNCEMENT
from index_pipelines.transfers.remote import TIMEOUT_SECONDS, address_of, file_system, filled_in

Send = Callable[[str, Mapping[str, bytes]], None]
"""Sends one revision, given as `INDEX/DATE/REVISION` and its files in order."""
_THIS_MACHINE = ("127.0.0.1", "::1", "localhost")
_ACCEPTED = (250, 251)
"""The codes with which a mail server takes an address."""


def channel_to(home: Home, delivery: Delivery) -> AbstractContextManager[Send]:
    """Connects to a client, in the way that its address asks for."""
    address = urlsplit(address_of(delivery))
    if address.scheme in ("smtp", "smtps"):
        return _by_mail(delivery, address)
    if address.scheme in ("http", "https"):
        return _by_webhook(delivery, address)
    return _as_files(home, delivery)


@contextmanager
def _as_files(home: Home, delivery: Delivery) -> Iterator[Send]:
    with file_system(home, delivery) as (files, root):

        def send(item: str, contents: Mapping[str, bytes]) -> None:
            folder = posixpath.join(root, item)
            # An object in S3 appears whole. Anywhere else, a file gets its name only once it is complete.
            if "s3" in files.protocol:
                for name, content in contents.items():
                    files.pipe_file(f"{folder}/{name}", content)
                return
            files.makedirs(folder, exist_ok=True)
            for name, content in contents.items():
                _write_then_rename(files, f"{folder}/.{name}.part", f"{folder}/{name}", content)

        yield send


def _write_then_rename(files: Any, draft: str, path: str, content: bytes) -> None:
    with files.open(draft, "wb") as file:
        file.write(content)
    if files.size(draft) != len(content):
        raise InputError(f"{path} was cut short at the other end. Check the free space there.")
    try:
        files.mv(draft, path)
    except OSError:
        if "sftp" not in files.protocol:
            raise
        # Some SFTP servers have only the older kind of renaming, which cannot replace a file.
        with suppress(FileNotFoundError):
            files.ftp.remove(path)
        files.ftp.rename(draft, path)


@contextmanager
def _by_mail(delivery: Delivery, address: SplitResult) -> Iterator[Send]:
    if not (delivery.sender and delivery.to):
        raise InputError("e-mail needs `sender` and `to`. Add them.")
    host = address.hostname or ""
    tls = ssl.create_default_context()
    if address.scheme == "smtps":
        server: smtplib.SMTP = smtplib.SMTP_SSL(host, address.port or 465, timeout=TIMEOUT_SECONDS, context=tls)
    else:
        server = smtplib.SMTP(host, address.port or 587, timeout=TIMEOUT_SECONDS)
    with server:
        if address.scheme == "smtp" and host not in _THIS_MACHINE:
            try:
                server.starttls(context=tls)
            except smtplib.SMTPNotSupportedError:
                raise InputError(
                    "the mail server offers no TLS, so the files would travel in clear text. Try smtps://, or a relay "
                    "on this machine."
                ) from None
        if address.username:
            server.login(unquote(address.username), unquote(address.password or ""))

        def send(item: str, contents: Mapping[str, bytes]) -> None:
            if refused := server.send_message(_message(delivery, item, contents)):
                raise _refusal_of(refused)

        _check_recipients(server, delivery.sender, delivery.to)
        yield send


def _check_recipients(server: smtplib.SMTP, sender: str, recipients: Sequence[str]) -> None:
    """Asks the server about each address first. Otherwise the sound ones would get the mail again at each attempt."""
    server.ehlo_or_helo_if_needed()
    # If the sender is refused, sending says so.
    is_sender_known = server.mail(sender)[0] in _ACCEPTED
    refused = [name for name in recipients if is_sender_known and server.rcpt(name)[0] not in _ACCEPTED]
    server.rset()
    if refused:
        raise _refusal_of(refused)


def _refusal_of(recipients: Iterable[str]) -> InputError:
    return InputError(f"the mail server refused {', '.join(recipients)}. Correct `to`.")


def _message(delivery: Delivery, item: str, contents: Mapping[str, bytes]) -> EmailMessage:
    """Returns the mail for one revision. Any announcement is the body, and the other files are attached."""
    index_id, day, revision = item.split("/")
    text = contents.get(f"{ANNOUNCEMENT}.txt", b"").decode()
    message = EmailMessage()
    message["From"] = delivery.sender
    message["To"] = ", ".join(delivery.to)
    message["Date"] = formatdate()
    # Some providers refuse a mail that has no id.
    message["Message-ID"] = make_msgid(domain=parseaddr(str(delivery.sender))[1].rpartition("@")[2])
    message["Subject"] = text.partition("\n")[0].lstrip("# ") or f"{index_id}: the files of {day}, {revision}"
    message.set_content(text or f"The files of {index_id} for {day} are attached. This is revision {revision}.\n")
    if text:
        message.add_alternative(contents[f"{ANNOUNCEMENT}.html"].decode(), subtype="html")
    for name, content in contents.items():
        if not name.startswith(ANNOUNCEMENT):
            kind, _, subtype = (mimetypes.guess_type(name)[0] or "application/octet-stream").partition("/")
            message.add_attachment(content, kind, subtype, filename=name)
    return message


@contextmanager
def _by_webhook(delivery: Delivery, address: SplitResult) -> Iterator[Send]:
    """Posts each revision as one JSON object, with the three headers of the Standard Webhooks specification."""
    if address.scheme == "http" and address.hostname not in _THIS_MACHINE:
        raise InputError("a webhook on another machine needs https://, or the files would travel in clear text.")
    if not delivery.secret:
        raise InputError('a webhook needs a key to sign with. Add secret = "${NAME}", and set that variable.')
    secret: str = filled_in(delivery.secret)
    key = base64.b64decode(secret.removeprefix("whsec_")) if secret.startswith("whsec_") else secret.encode()
    with httpx2.Client(timeout=TIMEOUT_SECONDS, trust_env=address.hostname not in _THIS_MACHINE) as client:

        def send(item: str, contents: Mapping[str, bytes]) -> None:
            fields = dict(zip(("index_id", "date", "revision"), item.split("/"), strict=True))
            files = {name: base64.b64encode(content).decode() for name, content in contents.items()}
            body = json.dumps({**fields, "files": files})
            message_id = hashlib.sha256(item.encode()).hexdigest()[:32]
            now = str(int(time.time()))
            signature = base64.b64encode(hmac.digest(key, f"{message_id}.{now}.{body}".encode(), "sha256")).decode()
            headers = {"webhook-id": message_id, "webhook-timestamp": now, "webhook-signature": f"v1,{signature}"}
            answer = client.post(address.geturl(), content=body, headers=headers | {"Content-Type": "application/json"})
            if not answer.is_success:
                raise InputError(f"the webhook answered {answer.status_code}.")

        yield send

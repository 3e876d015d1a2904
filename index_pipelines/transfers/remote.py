"""Opens the far end of a feed or a delivery, with its secrets from the environment, and keeps those out of errors."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from filelock import FileLock

from index_pipelines.errors import InputError
from index_pipelines.store.connection_settings import Delivery, Feed, secrets_in, shown_address, written_secrets
from index_pipelines.store.home import Home

TIMEOUT_SECONDS = 30
_VARIABLE = re.compile(r"\$\{(\w+)\}")


def filled_in(value: Any) -> Any:
    """Replaces each `${NAME}` in a text, or in a table of options, with that environment variable."""
    if isinstance(value, dict):
        return {name: filled_in(item) for name, item in value.items()}
    return _VARIABLE.sub(lambda found: _variable(found[1]), value) if isinstance(value, str) else value


def address_of(connection: Feed | Delivery) -> str:
    """Returns the address with its variables filled in. A password is escaped, as it can hold `@` or `/`."""
    url = re.sub(r"(?<=:)\$\{(\w+)\}(?=@)", lambda found: quote(_variable(found[1]), safe=""), connection.url)
    return str(filled_in(url))


def _variable(name: str) -> str:
    if name not in os.environ:
        raise InputError(f"the environment variable {name} is not set. Set it for the process that runs this.")
    return os.environ[name]


def describe_failure(connection: Feed | Delivery, error: BaseException) -> str:
    """Describes a failure in one line. Libraries repeat addresses and keys in their errors, so those are taken out."""
    cause = getattr(error, "orig", None) or error
    text = " ".join(str(cause).split()) if isinstance(error, InputError) else f"{type(cause).__name__}: {cause}"
    secrets = written_secrets(connection)
    for name in _VARIABLE.findall(repr(connection)):
        value = os.environ.get(name, "")
        secrets += [value, *secrets_in(value, {})]
    text = re.sub(r"\b\w+://\S+", lambda found: shown_address(found[0]), text)
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        for form in (secret, quote(secret, safe=""), unquote(secret)):
            text = text.replace(form, "***")
    return " ".join(text.split())[:600]


@contextmanager
def file_system(home: Home, connection: Feed | Delivery) -> Iterator[tuple[Any, str]]:
    """Yields the fsspec file system of an address, and the path in it. A plain path is relative to the home."""
    import fsspec

    url = address_of(connection)
    if "://" not in url:
        url = os.path.normpath(home.path / Path(url).expanduser())
    parts = urlsplit(url)
    options: dict[str, Any] = {"skip_instance_cache": True, "use_listings_cache": False}
    if parts.scheme in ("sftp", "ssh"):
        options = _sftp_options(home, parts.port, parts.username, parts.password)
        files = fsspec.filesystem("sftp", host=parts.hostname, **options | filled_in(connection.storage_options))
        try:
            files.ftp.get_channel().settimeout(TIMEOUT_SECONDS)
            yield files, unquote(parts.path) or "."
        finally:
            files.client.close()
        return
    if parts.scheme == "s3":
        options["config_kwargs"] = {"connect_timeout": TIMEOUT_SECONDS, "retries": {"total_max_attempts": 1}}
    try:
        files, path = fsspec.url_to_fs(url, **options | filled_in(connection.storage_options))
    except ImportError as error:
        raise InputError(f"{error}. For S3 and HTTPS: pip install 'index-pipelines[cloud]'") from None
    # A failed attempt is tried again later, and the library's own retries would only delay the alert.
    files.retries = 1
    yield files, path


def _sftp_options(home: Home, port: int | None, user: str | None, password: str | None) -> dict[str, Any]:
    import paramiko

    class KeepsTheFirstKey(paramiko.MissingHostKeyPolicy):
        """Stores a server's key at the first connection, and from then on refuses any other."""

        def missing_host_key(self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey) -> None:
            path = home.path / "known_hosts"
            with FileLock(f"{path}.lock"):
                known = paramiko.HostKeys(str(path) if path.exists() else None)
                if known.lookup(hostname) is None:
                    with path.open("a", encoding="utf-8") as file:
                        print(hostname, key.get_name(), key.get_base64(), file=file)
                elif not known.check(hostname, key):
                    raise InputError(
                        f"{hostname} has a new key. If its owner confirms that, take its line out of {path}."
                    )

    return {
        "skip_instance_cache": True,
        "host_key_policy": KeepsTheFirstKey(),
        "port": port or 22,
        "username": user and unquote(user),
        "password": password and unquote(password),
        # Only the credentials that the settings name are offered, and never the service account's own keys.
        "allow_agent": False,
        "look_for_keys": False,
        **dict.fromkeys(["timeout", "banner_timeout", "auth_timeout", "channel_timeout"], TIMEOUT_SECONDS),
    }

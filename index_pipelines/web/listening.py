"""Where and how `ui` listens, and whether that is safe."""

import ipaddress
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import uvicorn

from index_pipelines.errors import InputError
from index_pipelines.store.home import Home
from index_pipelines.store.people import People

MOST_REQUEST_BYTES = 2 * 2**20


def is_loopback(host: str) -> bool:
    """Says whether a host's name or address can be reached only from this machine."""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@dataclass(frozen=True)
class Listening:
    """The options of `ui` that concern the network."""

    host: str = "127.0.0.1"
    port: int = 3000
    certificate: Path | None = None
    key: Path | None = None
    proxy: str | None = None
    """The address of the proxy whose `X-Forwarded-For` and `X-Forwarded-Proto` are believed."""

    @property
    def is_public(self) -> bool:
        """Says whether other machines can reach the server, directly or through a proxy."""
        return bool(self.proxy) or not is_loopback(self.host)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.certificate else 'http'}://{host}:{self.port}"

    def require_safe(self, home: Home) -> None:
        """Refuses to face the network without a sign-in, or in clear text."""
        if self.is_public and not People(home).exist():
            raise InputError(
                "a home with no users has no sign-in, so it listens on 127.0.0.1 only. Add one first: "
                "index-pipelines user add NAME --role admin --password-stdin"
            )
        if self.is_public and not (self.certificate or self.proxy):
            raise InputError(
                f"on {self.host}, passwords would cross the network in clear text. Give --tls-cert and --tls-key, or "
                "name the proxy that does the TLS with --proxy."
            )
        if self.proxy:
            try:
                ipaddress.ip_network(self.proxy)
            except ValueError:
                raise InputError(
                    f"--proxy '{self.proxy}' is not an IP address, or a network as in 10.0.0.0/24."
                ) from None
        if self.key and not self.certificate:
            raise InputError("--tls-key needs --tls-cert. Give both.")
        if self.certificate:
            try:
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.certificate, self.key, password="")
            except OSError as error:
                raise InputError(
                    f"{self.certificate} and its key cannot be used: {error.strerror}. Give PEM files that belong "
                    "together, with no passphrase."
                ) from None

    def server_config(self, app: Any) -> uvicorn.Config:
        return uvicorn.Config(
            app,
            self.host,
            self.port,
            ssl_certfile=self.certificate,
            ssl_keyfile=self.key,
            proxy_headers=bool(self.proxy),
            forwarded_allow_ips=self.proxy,
            ws_max_size=MOST_REQUEST_BYTES,
            server_header=False,
            # A request's address can hold a secret, such as a code of the company's sign-in, so none is logged.
            log_level="warning",
            timeout_graceful_shutdown=5,
        )

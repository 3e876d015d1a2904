"""The servers at the far end of feeds and deliveries, on 127.0.0.1. Each can stop, and start on the same port."""

import email
import email.policy
import hashlib
import json
import os
import socket
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import paramiko
import tomli_w
from aiosmtpd.controller import Controller

from tests.servers import free_port

PASSWORD = "p@ss/word of the vendor"


def settle(desk, **settings):
    """Writes a home's settings, with no wait for files to settle."""
    desk.home.settings.write_text(tomli_w.dumps({"settle_seconds": 0} | settings))


def whole_revisions(root):
    """Lists the revisions that a client would take, which are those with a manifest, and checks each against it."""
    manifests = sorted(root.glob("*/*/*/manifest.json"))
    for manifest in manifests:
        for name, listed in json.loads(manifest.read_bytes())["files"].items():
            assert hashlib.sha256((manifest.parent / name).read_bytes()).hexdigest() == listed["sha256"]
    return [str(manifest.parent.relative_to(root)) for manifest in manifests]


class Sftp:
    """Serves one folder. `renamed` lists the files in the order in which they got their names."""

    def __init__(self, root):
        root.mkdir(exist_ok=True)
        self.root = root
        self.port = free_port()
        self.url = f"sftp://desk:${{SFTP_PASSWORD}}@127.0.0.1:{self.port}"
        self.key = paramiko.ECDSAKey.generate()
        self.renamed = []
        self.before_rename = lambda name: None

    @contextmanager
    def up(self):
        transports = []
        with socket.create_server(("127.0.0.1", self.port)) as listener:
            accepting = threading.Thread(target=self._accept, args=(listener, transports))
            accepting.start()
            try:
                yield self
            finally:
                listener.shutdown(socket.SHUT_RDWR)
                accepting.join()
                for transport in transports:
                    transport.close()

    def _accept(self, listener, transports):
        with suppress(OSError):
            while True:
                transports.append(transport := paramiko.Transport(listener.accept()[0]))
                transport.add_server_key(self.key)
                transport.set_subsystem_handler("sftp", paramiko.SFTPServer, _Folder, self)
                transport.start_server(threading.Event(), _Doorman())


class _Doorman(paramiko.ServerInterface):
    def check_auth_password(self, username, password):
        return paramiko.AUTH_SUCCESSFUL if (username, password) == ("desk", PASSWORD) else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED


def _with_sftp_errors(operation):
    def attempt(*arguments):
        try:
            result = operation(*arguments)
        except OSError as error:
            return paramiko.SFTPServer.convert_errno(error.errno)
        return paramiko.SFTP_OK if result is None else result

    return attempt


class _Folder(paramiko.SFTPServerInterface):
    def __init__(self, doorman, server):
        self._server = server

    def _local(self, path):
        return self._server.root / self.canonicalize(path).lstrip("/")

    @_with_sftp_errors
    def list_folder(self, path):
        return [paramiko.SFTPAttributes.from_stat(item.stat(), item.name) for item in self._local(path).iterdir()]

    @_with_sftp_errors
    def stat(self, path):
        return paramiko.SFTPAttributes.from_stat(self._local(path).stat())

    lstat = stat

    @_with_sftp_errors
    def open(self, path, flags, attr):
        handle = paramiko.SFTPHandle(flags)
        handle.readfile = handle.writefile = self._local(path).open("wb" if flags & os.O_WRONLY else "rb")
        handle.stat = lambda: self.stat(path)
        return handle

    @_with_sftp_errors
    def mkdir(self, path, attr):
        self._local(path).mkdir()

    @_with_sftp_errors
    def posix_rename(self, oldpath, newpath):
        self._server.before_rename(newpath)
        self._local(oldpath).replace(self._local(newpath))
        self._server.renamed.append(newpath)


class Smtp:
    """Keeps each message in `messages`, and knows no recipient called nobody. `options` are those of aiosmtpd."""

    def __init__(self, **options):
        self._options = options
        self.port = free_port()
        self.url = f"smtp://127.0.0.1:{self.port}"
        self.messages = []

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if address.startswith("nobody@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    @contextmanager
    def up(self):
        controller = Controller(
            self, "127.0.0.1", self.port, server_hostname="localhost", ready_timeout=60, **self._options
        )
        controller.start()
        try:
            yield self
        finally:
            controller.stop()


@contextmanager
def webhook(statuses):
    """Yields an address and the list of its requests, as headers and body. It answers with `statuses` in turn."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(statuses.pop(0))
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/hook", requests
        finally:
            server.shutdown()

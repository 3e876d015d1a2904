"""Starts the commands that serve, waits for them, and sees that they leave no process behind."""

import os
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlparse

import pytest

from index_pipelines.schedules.processes import listening
from index_pipelines.store.settings import WEBHOOK_VARIABLE
from tests.desk import command
from tests.support import ROOT

PATIENCE = 600
CHROMIUM_OPTIONS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
]


def wait_for(what, condition):
    """Polls a condition until it is true, and returns its value. `what` names it if the wait fails."""
    start = time.monotonic()
    while not (answer := condition()):
        assert time.monotonic() < start + PATIENCE, f"gave up waiting for {what}"
        time.sleep(0.2)
    print(f"{what}: {time.monotonic() - start:.0f} s")
    return answer


def living(session):
    """Lists the ids of a session's processes, leaving out any that has ended and only waits to be reaped."""
    pids = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, _, process_session, *_ = path.read_text().rpartition(")")[2].split()
            pids += [int(path.parent.name)] if int(process_session) == session and state != "Z" else []
    return pids


@contextmanager
def serving(words, ready, log, folder=ROOT, environment=os.environ):
    """Starts a process, and yields it once its log has the text `ready`.

    Unless the test has killed it, the process must stop cleanly when it is asked to.
    """
    environment = {name: value for name, value in environment.items() if name != WEBHOOK_VARIABLE}
    with log.open("w") as output:
        process = subprocess.Popen(
            words, env=environment, cwd=folder, stdout=output, stderr=output, start_new_session=True
        )
    try:
        wait_for(ready, lambda: ready in log.read_text() or process.poll() is not None)
        assert process.poll() is None
        yield process
        if process.poll() != -signal.SIGKILL:
            process.terminate()
            assert process.wait(PATIENCE) == 0
        wait_for("every child to end", lambda: not living(process.pid))
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(60)
        print(log.read_text())
        for pid in living(process.pid):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class S3Server:
    """SeaweedFS with the bucket `indices`. The environment is set so that every client uses it, and nothing else."""

    def __init__(self, folder, monkeypatch):
        s3fs = pytest.importorskip("s3fs")
        self._folder = folder
        parts = ("master", "volume", "filer", "s3")
        self._ports = {f"{part}.port{kind}": free_port() for part in parts for kind in ("", ".grpc")}
        settings = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._ports['s3.port']}",
            "AWS_ACCESS_KEY_ID": "tests",
            "AWS_SECRET_ACCESS_KEY": "only-for-this-test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
        }
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        self.files = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)

    @contextmanager
    def up(self):
        options = {"dir": self._folder, "ip": "127.0.0.1", "master.peers": "none", "master.telemetry": "false"}
        options |= {"s3": "true", "s3.port.iceberg": 0, "master.volumeSizeLimitMB": 16, "volume.max": 32}
        words = ["weed", "server", *(f"-{name}={value}" for name, value in (options | self._ports).items())]
        with (self._folder / "weed.log").open("a") as log, subprocess.Popen(words, stdout=log, stderr=log) as server:
            try:
                wait_for("the S3 server", lambda: listening(self._ports["s3.port"]) or server.poll() is not None)
                self.files.makedirs("indices", exist_ok=True)
                yield self
            finally:
                server.kill()


@contextmanager
def ui_process(desk, *options):
    """Starts `index-pipelines ui`, and yields its process and its address."""
    port = free_port()
    words = command("ui", "--port", port, "--home", desk.path, *options)
    with serving(words, "The UI is at", desk.folder / "ui.log") as process:
        yield process, f"http://127.0.0.1:{port}"


@contextmanager
def ui_of(desk, *options):
    """Starts `index-pipelines ui`, and yields its address."""
    with ui_process(desk, *options) as (_, address):
        yield address


@contextmanager
def page_at(address):
    """Yields a page in Chromium that can reach nothing but this machine."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=CHROMIUM_OPTIONS)
        # A test that serves TLS has signed its own certificate.
        page = browser.new_page(base_url=address, viewport={"width": 1600, "height": 1200}, ignore_https_errors=True)
        page.set_default_timeout(PATIENCE * 1000)
        page.route("**/*", lambda r: r.continue_() if urlparse(r.request.url).hostname == "127.0.0.1" else r.abort())
        yield page
        browser.close()

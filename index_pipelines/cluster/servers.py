"""Starts a Redis and a PostgreSQL for one home, on 127.0.0.1. `supervisor.py` watches and stops them."""

import itertools
import os
import pwd
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import IO, Any
from urllib.parse import SplitResult, unquote, urlsplit

import tomli_w

from index_pipelines.errors import ClusterError
from index_pipelines.schedules.processes import HOST, Process, listening, require_free
from index_pipelines.store.home import Home

_INSTALL = "On Debian or Ubuntu: apt-get install redis-server postgresql"


def find_program(name: str) -> str:
    """Returns a program's path. Debian keeps PostgreSQL's programs off the PATH, in a folder for each version."""
    versions = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: float(path.parts[-3]))
    if on_path := shutil.which(name):
        return on_path
    if not versions:
        raise ClusterError(f"{name} is not installed. {_INSTALL}")
    return str(versions[-1])


def _free_port_from(first: int) -> int:
    return next(port for port in itertools.count(first) if not listening(port))


def write_settings(home: Home) -> None:
    """Writes a home's `cluster.toml`, with free ports and new passwords."""
    file = home.cluster
    postgres_folder = home.cluster_files / "postgres"
    if (postgres_folder / "data").exists():
        raise ClusterError(
            f"{file} is gone, and it had the password to {postgres_folder.resolve()}. Put it back, "
            "or remove that folder, which holds only Dagster's run history."
        )
    redis_port = _free_port_from(6390)
    postgres_port = _free_port_from(5490)
    settings = {
        "broker": f"redis://:{secrets.token_hex(16)}@{HOST}:{redis_port}/0",
        "postgres": f"postgresql://dagster:{secrets.token_hex(16)}@{HOST}:{postgres_port}/postgres",
        "store": "cluster/store",
    }
    file.touch(mode=0o600)
    file.write_text(tomli_w.dumps(settings), encoding="utf-8")


def local_address(home: Home, url: str) -> SplitResult:
    """Returns the parts of a server's URL, after checking that it names a free port of this machine."""
    parts = urlsplit(url)
    if parts.hostname != HOST or not parts.port or not parts.password:
        raise ClusterError(
            f"{home.cluster} names servers that this command does not start: its own are on {HOST}, each with a port "
            "and a password. With servers of your own, start each worker with `index-pipelines worker`."
        )
    require_free(parts.port, f"Is the cluster up already? If not, choose another in {home.cluster}.")
    return parts


def start_redis(program: str, url: SplitResult, log: IO[bytes]) -> Process:
    # A separate process session lets Ctrl-C reach the workers first. The settings go through a pipe to stay private.
    server = subprocess.Popen([program, "-"], stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True)
    password = "".join(f"\\x{byte:02x}" for byte in unquote(url.password or "").encode())
    assert server.stdin
    with server.stdin:
        server.stdin.write(f'bind {HOST}\nport {url.port}\nrequirepass "{password}"\nsave ""\n'.encode())
    return server


def start_postgres(programs: dict[str, str], url: SplitResult, folder: Path, log: IO[bytes]) -> Process:
    """Starts PostgreSQL on the files in `folder`, which it first creates if there are none."""
    options: dict[str, Any] = {"stdout": log, "stderr": log, "cwd": "/", "start_new_session": True}
    if os.geteuid() == 0:
        options |= _as_postgres(folder)
    folder.mkdir(exist_ok=True)
    data = folder.resolve() / "data"
    draft = folder.resolve() / "draft"
    if not data.exists():
        shutil.rmtree(draft, ignore_errors=True)
        with tempfile.NamedTemporaryFile("w", dir=folder.resolve()) as secret:
            print(unquote(url.password or ""), file=secret, flush=True)
            os.chown(secret.name, options.get("user", -1), -1)
            account = [f"--username={unquote(url.username or '')}", f"--pwfile={secret.name}", "--auth=scram-sha-256"]
            setup = [programs["initdb"], *account, "--encoding=UTF8", "--locale=C", str(draft)]
            if subprocess.run(setup, check=False, **options).returncode:
                raise ClusterError(f"PostgreSQL could not make its files in {folder}. See {log.name}.")
        draft.rename(data)
    arguments = ["-D", str(data), "-h", HOST, "-p", str(url.port), "-k", "", "-N", "300"]
    return subprocess.Popen([programs["postgres"], *arguments], **options)


def _as_postgres(folder: Path) -> dict[str, Any]:
    """Returns the `Popen` options that run a program as the user `postgres`, as PostgreSQL refuses to run as root.

    That user cannot enter root's folders, so `folder` is made a link to a folder in that user's home directory.
    """
    try:
        user = pwd.getpwnam("postgres")
    except KeyError:
        raise ClusterError(f"PostgreSQL does not run as root, and there is no user postgres. {_INSTALL}") from None
    if not folder.exists():
        target = tempfile.mkdtemp(prefix="index-pipelines-", dir=user.pw_dir)
        os.chown(target, user.pw_uid, user.pw_gid)
        folder.unlink(missing_ok=True)
        folder.symlink_to(target)
    return {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}

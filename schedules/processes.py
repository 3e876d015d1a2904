"""Ports, signals and child processes, for the two commands that start servers: `ui` and `cluster`."""

import os
import signal
import socket
import subprocess
import threading
from collections.abc import Sequence

from index_pipelines.errors import InputError

HOST = "127.0.0.1"

Process = subprocess.Popen[bytes]


def require_free(port: int, remedy: str, host: str = HOST) -> None:
    """Checks that a server could listen on a port. `remedy` ends the error's message."""
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise InputError(f"port {port} cannot be used: {os.strerror(error.errno or 0)}. {remedy}") from None


def listening(port: int) -> bool:
    """Says whether a server is listening on a port."""
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def stop_event_on_signals() -> threading.Event:
    """Returns an event that is set when the process is interrupted or terminated.

    SIGINT gets a handler too, because a shell starts background commands with interrupts ignored.
    """
    requested = threading.Event()
    signals = [signal.SIGINT, signal.SIGTERM]
    # Closing a terminal sends SIGHUP. Under nohup that signal is ignored, and must stay ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signals.append(signal.SIGHUP)
    for number in signals:
        signal.signal(number, lambda *_: requested.set())
    return requested


def stop(processes: Sequence[Process], how: signal.Signals = signal.SIGTERM) -> None:
    """Asks some processes to end, and kills those that do not."""
    for process in processes:
        process.send_signal(how)
    for process in processes:
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()

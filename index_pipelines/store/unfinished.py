"""Tells whether a file is still being written, for the inbox and for feeds."""

import errno
import signal
import sys
from contextlib import suppress
from pathlib import Path, PurePath

# What downloads, uploads and editors call a file that is not finished.
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".crdownload", ".download", ".swp", "~")


def is_unfinished(name: PurePath) -> bool:
    """Says whether a path within a watched folder is hidden, or is named as an unfinished download."""
    return name.name.lower().endswith(_UNFINISHED) or any(part.startswith((".", "~$")) for part in name.parts)


def is_open_for_writing(path: Path) -> bool:
    """Says whether a process has a file open for writing, however long that process has paused.

    Linux grants no read lease on such a file.
    """
    if _lease_error(path) != errno.EAGAIN:
        return False
    # Network file systems refuse every lease in the same way. There, only the settling time protects a file.
    probe = path.with_name(".lease-probe")
    with suppress(OSError):
        probe.touch()
        refusal = _lease_error(probe)
        probe.unlink()
        return refusal is None
    return False


def _lease_error(path: Path) -> int | None:
    """Takes a read lease on a file and gives it back. It returns the error number if the lease is refused, or None."""
    if sys.platform != "linux":
        return errno.ENOSYS
    import fcntl

    try:
        with path.open("rb") as file:
            # Breaking a lease sends a signal, and the default one would end this process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return error.errno
    return None

"""All that only POSIX systems have, each with a fallback or a refusal. Every package above may use it."""

import os
import select
import signal
import socket
import sys
from pathlib import Path

from beamctl.core import InputError

_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
CAN_REUSE_ADDRESS = sys.platform != "win32"
"""On Windows that option lets a second server take a port that is in use."""


def ending_signals() -> list[int]:
    """Those that would end a program on this system."""
    return [getattr(signal, name) for name in _ENDINGS if hasattr(signal, name)]


def sync_folder(path: Path) -> None:
    """Make a folder's list of files durable. Windows cannot open a folder, and journals its list itself."""
    try:
        folder = os.open(path, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def require_unix_sockets(endpoint: str) -> None:
    """Refuse an ipc:// endpoint where there are none."""
    if not hasattr(socket, "AF_UNIX"):
        raise InputError(
            f"this system has no ipc://; in place of {endpoint} give one like tcp://127.0.0.1:5566"
        )


def is_listened_at(path: Path) -> bool:
    """Whether a program has a Unix socket there. A killed one leaves a file that nobody answers."""
    if sys.platform == "win32":
        return False
    with socket.socket(socket.AF_UNIX) as knock:
        knock.settimeout(1)
        try:
            knock.connect(str(path))
        except (TimeoutError, BlockingIOError, PermissionError):
            pass
        except OSError:
            return False
    return True


class PseudoTerminal:
    """The far end of a serial port whose name is `port`."""

    port: str
    _master: int

    def __init__(self) -> None:
        if sys.platform == "win32" or not hasattr(os, "openpty"):
            raise InputError(
                "this system has no pseudo-terminals, so it cannot simulate a serial board; "
                "rehearse with `beamctl init sim` or `beamctl sim phaser`"
            )
        import tty

        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.port = os.ttyname(slave)
        os.close(slave)

    def read(self, wait_s: float) -> bytes | None:
        """What has arrived, which may be nothing; None while no program has the port open."""
        # macOS cannot poll a terminal. With the port closed it reads as at an end, and Linux as an error.
        if not select.select([self._master], [], [], wait_s)[0]:
            return b""
        try:
            return os.read(self._master, 4096) or None
        except OSError:
            return None

    def write(self, data: bytes) -> None:
        """Send to the program."""
        os.write(self._master, data)

    def close(self) -> None:
        """Unplug it."""
        os.close(self._master)

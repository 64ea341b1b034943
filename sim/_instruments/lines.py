"""A server on 127.0.0.1 that answers lines of text."""

import contextlib
import socketserver
import threading
from collections.abc import Callable

from beamctl.core import InputError
from beamctl.drivers._posix import CAN_REUSE_ADDRESS

_IDLE_S = 600.0
_LONGEST_LINE = 500


class _Handler(socketserver.StreamRequestHandler):
    timeout = _IDLE_S
    disable_nagle_algorithm = True
    server: "LineServer"

    def handle(self) -> None:
        with contextlib.suppress(OSError):
            while (line := self.rfile.readline(_LONGEST_LINE)) and line.strip() != b"q":
                self.wfile.write(self.server.answer(line.decode(errors="replace").strip()).encode())


class LineServer(socketserver.ThreadingTCPServer):
    """It serves from the moment that it is made. An empty answer is none."""

    daemon_threads = True
    allow_reuse_address = CAN_REUSE_ADDRESS

    def __init__(self, answer: Callable[[str], str], port: int = 0) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}") from None
        self.answer = answer
        self.port = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def close(self) -> None:
        """Stop listening."""
        self.shutdown()
        self.server_close()

"""The web console: a page on loopback, and an ordinary client of the daemon behind it."""

import copy
import json
import secrets
import socket
from importlib.resources import files
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from beamctl.core import BeamctlError, InputError

from .._client.client import Client
from .._client.wire import MAX_MESSAGE_BYTES, failure, success
from .._errors import ForbiddenError

_COMMANDS = {
    *("status", "view", "drift", "history", "table", "preview", "download", "cancel"),
    *("deploy", "rollback", "calibrate", "probe", "measure", "tune", "table_add", "table_remove"),
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_FILES = {
    "/": (files(__name__) / "index.html", "text/html"),
    "/console.css": (files(__name__) / "console.css", "text/css"),
    **{
        f"/{name}.js": (files(__name__) / f"{name}.js", "text/javascript")
        for name in ("console", "form", "panels", "views", "charts", "words")
    },
    "/plotly.js": (files("plotly") / "package_data" / "plotly.min.js", "text/javascript"),
}


class Console:
    """Another site's page can neither read the commands' token, nor pass the Host and Origin checks."""

    def __init__(self, client: Client, port: int = 0) -> None:
        client.close()
        self._client = client
        self._token = secrets.token_urlsafe()
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise BeamctlError(f"cannot listen on port {port}: {error.strerror}") from None
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}/"
        routes = [
            Route("/api/{command}", self._command, methods=["POST"]),
            *(Route(path, self._file) for path in _FILES),
        ]
        hosts = Middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])
        settings = uvicorn.Config(
            Starlette(routes=routes, middleware=[hosts]),
            log_level="error",
            timeout_graceful_shutdown=2,
            lifespan="off",
        )
        self._server = uvicorn.Server(settings)

    def serve(self) -> None:
        """Run until `stop`."""
        with self._listener:
            self._server.run([self._listener])

    def stop(self) -> None:
        """Ask `serve` to end."""
        self._server.should_exit = True

    async def _file(self, request: Request) -> Response:
        source, kind = _FILES[request.url.path]
        content = source.read_bytes()
        if kind == "text/html":
            content = content.replace(b"{token}", self._token.encode())
        return Response(content, media_type=kind, headers=_HEADERS)

    async def _command(self, request: Request) -> Response:
        own = f"http://{request.headers['host']}"
        token = request.headers.get("x-beamctl-token", "")
        if request.headers.get("origin", own) != own or not secrets.compare_digest(
            token.encode(), self._token.encode()
        ):
            return JSONResponse(failure(ForbiddenError("this page is not the console's own; reload it")), 403)
        try:
            command = request.path_params["command"]
            body = b""
            async for chunk in request.stream():
                if len(body := body + chunk) > MAX_MESSAGE_BYTES:
                    raise InputError("the request is too large")
            arguments = json.loads(body)
            if (
                command not in _COMMANDS
                or not isinstance(arguments, dict)
                or {"watch", "request_id"} & set(arguments)
            ):
                raise InputError("the console has no such command")
            reply = success(await run_in_threadpool(self._call, command, arguments))
        except (ValueError, RecursionError):
            reply = failure(InputError("the request is not valid JSON"))
        except BeamctlError as error:
            reply = failure(error)
        return JSONResponse(reply, headers=_HEADERS)

    def _call(self, command: str, arguments: dict[str, Any]) -> dict[str, Any]:
        with copy.copy(self._client) as client:  # a socket belongs to one thread
            if command == "download":
                return _download(client.call("export"), arguments.get("kind"))
            return client.call(command, **arguments)


def _download(content: dict[str, Any], kind: object) -> dict[str, Any]:
    """The deployed beam as the text of a file."""
    from .._handover import beam_file_of
    from .._output.export import exported
    from .._output.page import checked_page

    if kind == "html":
        return {"name": "report.html", "text": checked_page(beam_file_of(content, "the daemon's beam"))[0]}
    if kind not in ("json", "csv"):
        raise InputError("a download is json, csv or html")
    return {"name": f"beam.{kind}", "text": exported(content, f".{kind}").decode()}

"""The web console: a page on loopback, and an ordinary client of the daemon behind it."""

import copy
import json
import secrets
import socket
from importlib.resources import files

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
from .._client.wire import MAX_MESSAGE_BYTES, Plain, failure, pack_json, success
from .._errors import ForbiddenError
from .commands import carry_out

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
        f"/{script.name}": (script, "text/javascript")
        for script in files(__name__).iterdir()
        if script.name.endswith(".js")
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
            arguments = await _arguments_of(request)
            command = request.path_params["command"]
            request_id = request.headers.get("x-beamctl-request")
            reply = success(await run_in_threadpool(self._call, command, arguments, request_id))
        except BeamctlError as error:
            reply = failure(error)
        return Response(pack_json(reply), media_type="application/json", headers=_HEADERS)

    def _call(self, command: str, arguments: Plain, request_id: str | None) -> Plain:
        with copy.copy(self._client) as client:  # a socket belongs to one thread
            return carry_out(client, command, arguments, request_id)


async def _arguments_of(request: Request) -> Plain:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_MESSAGE_BYTES:
            raise InputError("the request is too large")
    try:
        arguments = json.loads(body)
    except (ValueError, RecursionError):
        raise InputError("the request is not valid JSON") from None
    if not isinstance(arguments, dict):
        raise InputError("the request must be a JSON object")
    return arguments

"""The web server. It has a thread of its own, and pages ask for data, so nothing queues up."""

from __future__ import annotations

import asyncio
import errno
import functools
import ipaddress
import socket
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from aiohttp import web

from ...errors import Error, InputError
from ...racing.traffic import Obstacle
from .access import Access
from .controls import Controls
from .scene import Scene
from .settings import ViewerSettings

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_MAX_BODY = 1024  # bytes
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class WebServer:
    """Serves the page, the scene and the controls until it is closed."""

    def __init__(self, settings: ViewerSettings, scene: Scene, controls: Controls) -> None:
        self._scene, self._controls = scene, controls
        self._access = Access(settings.host)
        listener = _listen(settings)
        # The fragment stays in the browser: it is in no request line and no Referer.
        self.address = f"http://{_authority(listener)}/#{self._access.token}"
        self._loop = asyncio.new_event_loop()
        self._runner = self._loop.run_until_complete(self._start(listener))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Drop every connection and free the port."""
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self, listener: socket.socket) -> web.AppRunner:
        application = web.Application(middlewares=[self._guard], client_max_size=_MAX_BODY)
        for file in _PAGE.iterdir():
            if file.suffix in _TYPES:
                path = "/" if file.name == "index.html" else f"/{file.name}"
                application.router.add_get(path, functools.partial(_send_file, file))
        application.router.add_get("/api/setup", self._setup)
        application.router.add_get("/api/state", self._state)
        application.router.add_post("/api/{action:arm|stop|set}", self._control)
        application.router.add_post("/api/obstacle", self._obstacle)
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.2)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        return runner

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        if refusal := self._access.refusal(request.headers):
            response: web.StreamResponse = _answer(refusal, 403)
        elif request.method == "POST" and not self._access.may_control(request.headers):
            response = _answer("this page may only watch; open the address that was printed", 403)
        else:
            try:
                response = await handler(request)
            except Error as error:
                response = _answer(str(error), 400 if isinstance(error, InputError) else 409)
        response.headers.update(_HEADERS)
        return response

    async def _setup(self, _: web.Request) -> web.Response:
        return web.json_response(self._scene.setup())

    async def _state(self, request: web.Request) -> web.Response:
        try:
            after = int(request.query.get("after", "0"))
        except ValueError:
            raise InputError("after must be a whole number") from None
        control = self._access.may_control(request.headers)
        return web.json_response({**self._scene.state(after), "control": control})

    async def _obstacle(self, request: web.Request) -> web.Response:
        try:
            body: Any = await request.json()
            clicked = Obstacle(*(float(body[name]) for name in Obstacle._fields))
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise InputError("send a JSON object with x, y and a radius") from None
        return _answer(self._controls.toggle_obstacle(self._scene.obstacles(), clicked))

    async def _control(self, request: web.Request) -> web.Response:
        action = request.match_info["action"]
        if action == "set":
            return _answer(await self._controls.set(*await _name_and_value(request)))
        return _answer(await (self._controls.arm() if action == "arm" else self._controls.stop()))


async def _name_and_value(request: web.Request) -> tuple[str, str]:
    try:
        body: Any = await request.json()
        return str(body["name"]), str(body["value"])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError("send a JSON object with a name and a value") from None


async def _send_file(file: Path, _: web.Request) -> web.Response:
    return web.Response(body=file.read_bytes(), content_type=_TYPES[file.suffix], charset="utf-8")


def _answer(message: str, status: int = 200) -> web.Response:
    return web.json_response({"message": message}, status=status)


def _listen(settings: ViewerSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        try:
            return socket.create_server((settings.host, settings.port), family=family)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            return socket.create_server((settings.host, 0), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        raise InputError(f"viewer: cannot listen on {settings.host!r}: {error}") from None


def _authority(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname()
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

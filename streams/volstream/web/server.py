"""Serves the live page, the JSON that it polls, and each symbol's latest forecast."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread

import msgspec
from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from volstream.listening import listen
from volstream.web.dashboard_state import DashboardState

DEFAULT_PORT = 8050

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


@contextmanager
def serving(
    state: DashboardState, host: str, port: int, metrics: CollectorRegistry | None = None
) -> Iterator[str]:
    """Yields the page's address. The server has a thread of its own; port 0 takes any free one."""
    listener, stopping = listen(host, port), Event()
    address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    application = _application(state, metrics)
    thread = Thread(target=asyncio.run, args=[_serve(application, listener, stopping)], daemon=True)
    thread.start()
    try:
        yield address
    finally:
        stopping.set()
        thread.join()


async def _serve(application: web.Application, listener: socket.socket, stopping: Event) -> None:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    while not stopping.is_set():
        await asyncio.sleep(0.1)
    await runner.cleanup()


def _application(state: DashboardState, metrics: CollectorRegistry | None) -> web.Application:
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    routes = web.RouteTableDef()

    @routes.get("/api/overview")
    async def overview(request: web.Request) -> web.Response:
        return _json(state.overview(request.query.get("search", "")))

    @routes.get("/api/detail")
    async def detail(request: web.Request) -> web.Response:
        return _json(state.detail(request.query.get("symbol", ""), request.query.get("bar")))

    @routes.get("/api/forecast/{symbol:.+}")
    async def forecast(request: web.Request) -> web.Response:
        symbol, bar = request.match_info["symbol"], request.query.get("bar")
        if found := state.latest(symbol, bar):
            return _json(found)
        size = f" for bars of {bar!r}" if bar else ""
        return _json({"error": f"No forecast of {symbol!r}{size} has arrived."}, status=404)

    @routes.get("/healthz")
    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    @routes.get("/metrics")
    async def scrape(_: web.Request) -> web.Response:
        if metrics is None:
            raise web.HTTPNotFound
        kind = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=generate_latest(metrics), headers=kind)

    @routes.get("/")
    @routes.get("/static/{name}")
    async def file(request: web.Request) -> web.Response:
        path = files.get(request.match_info.get("name", "index.html"))
        if path is None:
            raise web.HTTPNotFound
        text = path.read_text(encoding="utf-8")
        return web.Response(text=text, content_type=_TYPES[path.suffix], headers=_HEADERS)

    application = web.Application()
    application.add_routes(routes)
    return application


def _json(value: object, status: int = 200) -> web.Response:
    body = msgspec.json.encode(value)  # writes NaN as null
    return web.Response(body=body, status=status, content_type="application/json", headers=_HEADERS)
